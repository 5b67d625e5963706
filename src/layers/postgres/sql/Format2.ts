// It runs on stores of millions of jobs, in one transaction. A new column of "jobs" costs nothing if it is nullable or
// has a constant default. A new index on "jobs" reads the table once, and should be partial.
//
// Only tables, indexes and types belong here. The functions of format 1 are dropped before it runs, and those of
// Routines.ts are installed after it.
export const format2 = `
-- One row: the oldest release that may use the store while it has this format. See Migrations.ts.
create table compatibility (format int primary key, oldest_format int not null, oldest_release text not null);

-- The release that installed the store's functions, and a hash of their text.
alter table jobscope_format add column routines_release text, add column routines_hash text;
`
