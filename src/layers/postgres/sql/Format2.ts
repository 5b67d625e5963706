// It runs on stores of millions of jobs, in one transaction. A new column of "jobs" costs nothing if it is nullable or
// has a constant default. A new index on "jobs" reads the table once, and should be partial.
//
// Only tables, indexes and types belong here. The functions of format 1 are dropped before it runs, and those of
// Routines.ts are installed after it.
export const format2 = `
-- One row: the oldest release that may use the store while it has this format. See Releases.ts and Installing.ts.
create table compatibility (
  format int primary key,
  oldest_format int not null,
  oldest_release text not null,
  routines_release text,
  routines_hash text
);
insert into compatibility values (2, 2, '0.2.0');

-- The length of a worker's lease, and when that was first seen to have expired. See RecoveryTerms.
alter table workers add column lease bigint not null default 0, add column overdue_at bigint not null default 0;

-- See Epochs.ts. A sequence, since every transaction must see its value at once.
create sequence epoch minvalue -9223372036854775808;
select setval('epoch', hashtextextended(concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
  'epoch'::regclass::oid, (select oid from pg_database where datname = current_database())), 0));
`
