-- pgcrypto may sit in any schema, so all other SQL reaches it through these wrappers.
-- The planner inlines them.
do $do$
declare
  v_schema text := (select extnamespace::regnamespace::text from pg_extension where extname = 'pgcrypto');
begin
  if v_schema is null then
    raise exception 'the pgcrypto extension is missing'
      using errcode = 'HD010', hint = 'Run CREATE EXTENSION pgcrypto, then migrate again.';
  end if;
  if not has_schema_privilege(v_schema::regnamespace::oid, 'usage') then
    raise exception 'pgcrypto is in schema %, which role % may not use', v_schema, current_user
      using errcode = 'HD003', hint = format('Run GRANT USAGE ON SCHEMA %s TO %I.', v_schema, current_user);
  end if;

  execute format($sql$
    create or replace function herald.random_bytes(p_count integer) returns bytea
    language sql volatile strict parallel safe
    as $$ select %1$s.gen_random_bytes(p_count) $$;

    create or replace function herald.hmac_sha256(p_data bytea, p_key bytea) returns bytea
    language sql immutable strict parallel safe
    as $$ select %1$s.hmac(p_data, p_key, 'sha256'::text) $$;

    create or replace function herald.bcrypt_salt(p_cost integer) returns text
    language sql volatile strict parallel safe
    as $$ select %1$s.gen_salt('bf'::text, p_cost) $$;

    create or replace function herald.crypt(p_password text, p_salt text) returns text
    language sql immutable strict parallel safe
    as $$ select %1$s.crypt(p_password, p_salt) $$;

    create or replace function herald.pgp_encrypt(p_data bytea, p_public_key bytea) returns bytea
    language sql volatile strict parallel safe
    as $$ select %1$s.pgp_pub_encrypt_bytea(p_data, p_public_key, 'cipher-algo=aes256, compress-algo=0'::text) $$;
  $sql$, v_schema);
end
$do$;
