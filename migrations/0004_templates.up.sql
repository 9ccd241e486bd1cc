-- Templates, and their compiled form.

-- A compiled template is a flat array of instructions that ends with 'return'.
create type herald.mustache_kind as enum (
    'text',        -- write literal
    'escaped',     -- write the value at path, escaped
    'raw',         -- write the value at path as it is
    'section',     -- enter once per item at path, or skip jump instructions
    'repeat',      -- end of a section: go back jump instructions while items remain
    'inverted',    -- skip jump instructions unless the value at path is empty
    'partial',     -- call path[1]; literal is its indentation, NULL when it shares its line
    'return',
    'html_begin',  -- what is written up to html_end is HTML, to be turned into plain text
    'html_end'
);

create type herald.mustache_op as (
    kind        herald.mustache_kind,
    literal     text,
    path        text[],
    jump        integer,
    starts_line boolean
);

-- Where partials come from: the given texts, or else (with a channel) stored templates.
create type herald.partial_source as (
    texts         jsonb,
    tenant_id     uuid,
    channel       text,
    locale        text,
    tenant_locale text
);

create type herald.rendered as (
    template_id  uuid,
    subject      text,
    body         text,
    body_html    text,
    is_sensitive boolean
);

create table herald.templates (
    id           uuid primary key,
    tenant_id    uuid references herald.tenants (id) on delete cascade,
    code         text not null,
    channel      text not null,
    locale       text not null,
    name         text not null,
    subject      text,
    body         text not null,
    body_text    text,
    variables    jsonb not null,
    category     text not null,
    is_active    boolean not null,
    is_sensitive boolean not null,
    row_version  integer not null,
    created_at   timestamptz not null,
    updated_at   timestamptz not null,
    -- Derived from the columns above on every save.
    required     text[] not null,
    subject_ops  herald.mustache_op[],
    body_ops     herald.mustache_op[] not null,
    text_ops     herald.mustache_op[],
    constraint templates_key unique nulls not distinct (tenant_id, code, channel, locale)
);

-- Each shipped template is installed once, so one that was deleted stays deleted.
create table herald.shipped_templates (
    code    text not null,
    channel text not null,
    locale  text not null,
    primary key (code, channel, locale)
);
