// It runs on stores of millions of jobs, in one transaction. A new column of "jobs" costs nothing if it is nullable or
// has a constant default, and no CHECK. A new index on "jobs" reads the table once, and should be partial.
export const format2 = `
-- One row: the oldest release that may use the store while it has this format. See Releases.ts.
CREATE TABLE compatibility (format INTEGER NOT NULL, oldest_format INTEGER NOT NULL, oldest_release TEXT NOT NULL);
INSERT INTO compatibility VALUES (2, 2, '0.2.0');

-- Release 0.1 checks the format only when it writes. This makes its reads of jobs fail, where they could be wrong.
ALTER TABLE claimed_ranges RENAME COLUMN started_at TO claimed_at;

-- The length of a worker's lease, and when that was first seen to have expired. See RecoveryTerms.
ALTER TABLE workers ADD COLUMN lease INTEGER NOT NULL DEFAULT 0;
ALTER TABLE workers ADD COLUMN overdue_at INTEGER NOT NULL DEFAULT 0;

-- The file in which the store was last opened. See Copies.ts.
ALTER TABLE counters ADD COLUMN file TEXT;
`
