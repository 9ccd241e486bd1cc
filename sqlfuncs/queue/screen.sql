-- Whether a job that was just leased goes to a provider. If not, it is settled here.
create or replace function herald.screen(p_id uuid) returns boolean
language plpgsql as $$
declare
    v_job herald.jobs;
begin
    select * into v_job from herald.jobs j where j.id = p_id;
    v_job.attempt := v_job.attempt - 1;
    if v_job.expires_at <= statement_timestamp() then
        perform herald.expire(v_job);
    elsif v_job.route = 'in_app' then
        perform herald.put_in_inbox(m) from herald.messages m where m.id = p_id;
        perform herald.settle(v_job, 'delivered', null);
    else
        return true;
    end if;
    return false;
end $$;
