package secrets

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
)

const (
	kmsPrefix  = "aws-kms:"
	kmsTimeout = 30 * time.Second
)

// kmsName admits no local key, which would otherwise be sent to AWS and quoted in errors.
var kmsName = regexp.MustCompile(`^((arn:[a-z-]+:kms:[a-z0-9-]+:\d+:)?alias/[\w/-]+|(arn:[a-z-]+:kms:[a-z0-9-]+:\d+:key/)?([0-9a-f-]{36}|mrk-[0-9a-f]{32}))$`)

// kmsWrapper has KMS encrypt the private half itself: at under 2 kB, it is within Encrypt's limit of 4 kB.
type kmsWrapper struct{ name string }

func parseKMSKey(name string) (*MasterKey, error) {
	if !kmsName.MatchString(name) {
		return nil, errors.New("in a master key, " + kmsPrefix + " must be followed by a key id, alias/NAME or the ARN of either")
	}
	return &MasterKey{id: kmsPrefix + name, wrapper: kmsWrapper{name}}, nil
}

// client is made for each call, of which a process makes one or two for each sealing key.
func (w kmsWrapper) client(ctx context.Context) (*kms.Client, error) {
	var options []func(*config.LoadOptions) error
	if parsed, err := arn.Parse(w.name); err == nil {
		options = append(options, config.WithRegion(parsed.Region))
	}
	cfg, err := config.LoadDefaultConfig(ctx, options...)
	if err != nil {
		return nil, fmt.Errorf("read the AWS configuration for KMS key %s: %w", w.name, err)
	}
	if cfg.Region == "" {
		return nil, fmt.Errorf("KMS key %s has no region: set AWS_REGION, or name the key by its ARN", w.name)
	}
	return kms.NewFromConfig(cfg), nil
}

func encryptionContext(key SealingKey) map[string]string {
	return map[string]string{
		"pgherald:sealing-key":       key.ID,
		"pgherald:public-key-sha256": fmt.Sprintf("%x", sha256.Sum256(key.PublicKey)),
	}
}

func (w kmsWrapper) wrap(ctx context.Context, key SealingKey, private []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, kmsTimeout)
	defer cancel()
	client, err := w.client(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := client.Encrypt(ctx, &kms.EncryptInput{KeyId: &w.name, Plaintext: private, EncryptionContext: encryptionContext(key)})
	if err != nil {
		return nil, w.explain("kms:Encrypt", key, err)
	}
	return reply.CiphertextBlob, nil
}

func (w kmsWrapper) unwrap(ctx context.Context, key SealingKey) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, kmsTimeout)
	defer cancel()
	client, err := w.client(ctx)
	if err != nil {
		return nil, err
	}
	reply, err := client.Decrypt(ctx, &kms.DecryptInput{KeyId: &w.name, CiphertextBlob: key.WrappedPrivateKey, EncryptionContext: encryptionContext(key)})
	if err != nil {
		return nil, w.explain("kms:Decrypt", key, err)
	}
	return reply.Plaintext, nil
}

func (w kmsWrapper) explain(action string, key SealingKey, err error) error {
	hint := "check the AWS credentials and region, and that the key is an enabled symmetric key on which they may call " + action
	if _, ok := errors.AsType[*types.InvalidCiphertextException](err); ok {
		hint = "the sealing key was altered; restore herald.sealing_keys from a backup"
	} else if _, ok := errors.AsType[*types.IncorrectKeyException](err); ok {
		hint = "another KMS key wrapped it; if the alias was moved, point it back and use `pgherald keys rotate`"
	}
	return fmt.Errorf("%s of sealing key %s with KMS key %s failed: %w; %s", action, key.ID, w.name, err, hint)
}
