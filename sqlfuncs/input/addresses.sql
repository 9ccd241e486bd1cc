-- Addresses as people type them. Each as_ function returns the one spelling that is stored, or NULL.

create or replace function herald.as_email(p_text text) returns text
language plpgsql immutable as $$
declare
    v_email text := lower(herald.trimmed(p_text));
begin
    if v_email like '%>' or v_email like 'mailto:%' then
        v_email := btrim(regexp_replace(v_email, '^(?:mailto:|[^<>@]*<)([^<>]*)>?$', '\1'));
    end if;
    if octet_length(v_email) <= 254 and strpos(v_email, '..') = 0 and v_email !~ '^\.|\.@|[@.]-|-\.[^@]*$'
        and v_email ~ '^[^][\x01-\x20\x7f-\xa0@<>(),;:"\\]+@(localhost|([a-z0-9\u00a1-\U0010ffff-]+\.)+[a-z0-9\u00a1-\U0010ffff-]{2,})$' then
        return v_email;
    end if;
    return null;
end $$;

create or replace function herald.clean_email(p_text text, p_argument text) returns text
language plpgsql immutable as $$
declare
    v_email text := herald.as_email(p_text);
begin
    if v_email is null then
        raise exception '%: "%" is not an email address', p_argument, left(p_text, 80)
            using errcode = 'HD001', hint = 'Give one address, such as name@example.com.';
    end if;
    return v_email;
end $$;

-- "(0)" is a trunk prefix, which is not dialled from abroad.
create or replace function herald.phone_digits(p_text text) returns text
language sql immutable as $$
    select regexp_replace(regexp_replace(replace(lower(herald.trimmed(p_text)), '(0)', ''),
        '^tel:|[][\s().\u00a0\u2010-\u2015\u202f/-]', '', 'g'), '^00', '+')
$$;

-- Never quotes the number, since errors reach the server's log.
create or replace function herald.phone_fault(p_text text) returns text
language plpgsql immutable as $$
declare
    v_phone text := coalesce(herald.phone_digits(p_text), '');
begin
    return case
        when v_phone !~ '^\+?[0-9]+$' then 'is not a phone number'
        when v_phone !~ '^\+[1-9]' then 'has no country code'
        when length(v_phone) not between 8 and 16 then 'does not have 7 to 15 digits'
    end;
end $$;

create or replace function herald.as_phone(p_text text) returns text
language sql immutable as $$
    select case when herald.phone_fault(p_text) is null then herald.phone_digits(p_text) end
$$;

create or replace function herald.clean_phone(p_text text, p_argument text) returns text
language plpgsql immutable as $$
begin
    if herald.phone_fault(p_text) is not null then
        raise exception '% %', p_argument, herald.phone_fault(p_text)
            using errcode = 'HD001', hint = 'Start with + or 00 and the country code, as in +47 400 00 000.';
    end if;
    return herald.phone_digits(p_text);
end $$;

create or replace function herald.mask_phone(p_phone text) returns text
language sql immutable as $$
    select case when length(p_phone) >= 8
        then left(p_phone, 3) || repeat('*', least(length(p_phone), 20) - 6) || right(p_phone, 3)
        else repeat('*', length(p_phone)) end
$$;

create or replace function herald.keyed_digest(p_text text) returns bytea
language plpgsql stable as $$
begin
    return (select herald.hmac_sha256(convert_to(p_text, 'UTF8'), k.key) from herald.digest_key k);
end $$;

create or replace function herald.phone_key(p_phone text) returns text
language sql stable as $$
    select encode(substr(herald.keyed_digest(p_phone), 1, 16), 'hex')
$$;

-- A number is bound to its digest rather than its row, so that a message can copy it from a profile.
create or replace function herald.phone_binding(p_tenant_id uuid, p_phone_key text) returns text
language sql stable as $$
    select 'phone:' || p_tenant_id::text || ':' || p_phone_key
$$;

create or replace function herald.as_url(p_text text) returns text
language sql immutable as $$
    select case when octet_length(p_text) <= 2000
        and herald.trimmed(p_text) ~* '^https?://[^\x01-\x20\x7f/?#@\\]+([/?#][^\x01-\x20\x7f]*)?$' then herald.trimmed(p_text) end
$$;

-- A link for a person to follow: a web address, a path, or an app's own scheme.
-- Browsers ignore control characters inside a scheme, so those are refused too.
create or replace function herald.clean_link(p_text text, p_argument text) returns text
language plpgsql immutable as $$
declare
    v_link text := herald.clean_text(p_text, p_argument, 2000);
begin
    if v_link ~* '^(javascript|vbscript|data|blob|file):|[\x01-\x1f\x7f]' then
        raise exception '% is not a safe link: "%"', p_argument, left(v_link, 40)
            using errcode = 'HD001', hint = 'Use an http(s) URL, a path, or your app''s own scheme.';
    end if;
    return v_link;
end $$;
