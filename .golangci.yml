version: "2"

run:
  build-tags: [plpgsqlcheck]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - wastedassign

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
