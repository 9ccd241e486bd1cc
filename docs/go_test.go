package docs_test

import (
	"context"
	"database/sql"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"
)

// These are the guide's Go examples, word for word.

func placeOrder(ctx context.Context, conn *pgx.Conn, tenant, user string) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `insert into orders (buyer) values ($1)`, user); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `select core_notifications.send_notification($1, $2, 'payment.received', $3, $4)`,
			tenant, user, "Thank you", "We have your order.")
		return err
	})
}

func inbox(ctx context.Context, db *bun.DB, tenant, user string) (titles []string, err error) {
	err = db.RunInTx(ctx, &sql.TxOptions{ReadOnly: true}, func(ctx context.Context, tx bun.Tx) error {
		if _, err := tx.ExecContext(ctx, `select set_config('app.current_tenant_id', ?, true)`, tenant); err != nil {
			return err
		}
		return tx.NewSelect().TableExpr(`core_notifications.list_notifications(?)`, user).Column("title").Scan(ctx, &titles)
	})
	return titles, err
}
