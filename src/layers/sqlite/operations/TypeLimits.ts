import type { TypeLimits } from "../../../services/store/Records.js"
import type { Rate } from "../../../services/values/Rate.js"
import type { Sql } from "../file/Sql.js"
import type { Transaction } from "../Transaction.js"

export const noLimits: TypeLimits = { limit: null, rate: null, keyRate: null }

export const isLimited = ({ limit, rate, keyRate }: TypeLimits): boolean => (limit ?? rate ?? keyRate) !== null

/** The slower rate; of two that are as fast, the one with the smaller burst. */
const slower = (a: Rate | null, b: Rate | null): Rate | null => {
  if (a === null || b === null) return a ?? b
  return (a.starts * b.window - b.starts * a.window || a.starts - b.starts) <= 0 ? a : b
}

const stricter = (a: TypeLimits, b: TypeLimits): TypeLimits => ({
  limit: a.limit === null || b.limit === null ? (a.limit ?? b.limit) : Math.min(a.limit, b.limit),
  rate: slower(a.rate, b.rate),
  keyRate: slower(a.keyRate, b.keyRate),
})

/** The strictest limits among the live workers of the type or its group, and `caller`, whose own hold even when its lease has run out. */
export const limitsOf = (sql: Sql, type: number, now: number, caller = 0): TypeLimits =>
  sql.values<string>`
    SELECT limits FROM served CROSS JOIN workers ON workers.id = worker
    WHERE type IN (
      SELECT ${type} UNION ALL SELECT id FROM types WHERE group_name = (SELECT group_name FROM types WHERE id = ${type})
    ) AND limits IS NOT NULL AND (expires_at > ${now} OR worker = ${caller})`
    .map((json): TypeLimits => JSON.parse(json))
    .reduce(stricter, noLimits)

export const TYPE_BUCKET = ""
export const keyBucket = (key: string): string => `:${key}`

export interface Allowance {
  /** Starts that the rate allows now. */
  left: number
  /** The earliest time at which it may allow more. */
  readonly growsAt: number
}

const lastPermit = (sql: Sql, type: number, bucket: string): { at: number; total: number } | undefined =>
  sql.row`SELECT at, total FROM permits WHERE type = ${type} AND bucket = ${bucket} ORDER BY at DESC LIMIT 1`

/** Counts the permits of all the `members` of a group. */
export const allowance = (
  sql: Sql,
  members: ReadonlyArray<number>,
  bucket: string,
  rate: Rate,
  now: number,
): Allowance => {
  let left = rate.starts
  let oldest = Infinity
  for (const type of members) {
    left -= sql.value<number>`
      SELECT total(starts) FROM pending_permits WHERE type = ${type} AND bucket = ${bucket}` as number
    const first = sql.row<{ at: number; earlier: number }>`
      SELECT at, total - starts AS earlier FROM permits
      WHERE type = ${type} AND bucket = ${bucket} AND at > ${now - rate.window} ORDER BY at LIMIT 1`
    if (first === undefined) continue
    left -= (lastPermit(sql, type, bucket)?.total ?? 0) - first.earlier
    oldest = Math.min(oldest, first.at)
  }
  return { left: Math.max(0, left), growsAt: (oldest === Infinity ? now : oldest) + rate.window }
}

export const takePermits = (
  tx: Transaction,
  worker: number,
  type: number,
  bucket: string,
  rate: Rate,
  starts: number,
): void => {
  tx.sql.run`
    INSERT INTO pending_permits VALUES (${type}, ${bucket}, ${worker}, ${starts}, ${rate.window})
    ON CONFLICT DO UPDATE SET starts = starts + excluded.starts, span = max(span, excluded.span)`
}

/** The types for which `worker` has permits whose windows have not begun. */
export const pendingTypes = (tx: Transaction, worker: number): Array<number> =>
  tx.sql.values<number>`SELECT DISTINCT type FROM pending_permits WHERE worker = ${worker}`

/** Begins the windows of the worker's pending permits. */
export const startPermits = (tx: Transaction, worker: number, type: number): void => {
  const pending = tx.sql.tuples<[bucket: string, starts: number, span: number]>`
    DELETE FROM pending_permits WHERE type = ${type} AND worker = ${worker} RETURNING bucket, starts, span`
  for (const [bucket, starts, span] of pending) {
    const last = lastPermit(tx.sql, type, bucket)
    // Running totals must grow with `at`, even when the clock steps back.
    const at = Math.max(tx.now, last?.at ?? 0)
    tx.sql.run`
      INSERT INTO permits VALUES (${type}, ${bucket}, ${at}, ${starts}, ${(last?.total ?? 0) + starts}, ${at + span})
      ON CONFLICT DO UPDATE SET starts = starts + excluded.starts, total = excluded.total,
        expires_at = max(expires_at, excluded.expires_at)`
  }
}
