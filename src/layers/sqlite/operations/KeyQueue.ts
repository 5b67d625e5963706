import { $, Code, eachUnfinished, holdsKey, inKeyStageIndex, stoppable, timed, unfinished } from "../file/Stages.js"
import { type Key, total } from "../Keys.js"
import type { Transaction } from "../Transaction.js"
import { type Job, jobColumns, move, readyStage } from "./Rows.js"

// A key's queue is its blocked and rejoined jobs, by id, in all the types of a group.
// Blocked jobs are found by walking `jobs_by_key` from the key's
// head, which only moves forward. An index of their own would have a page rewritten for every job that starts.

/** Due jobs of one type that one exchange moves. */
const DUE_AT_ONCE = 1000

/** Puts a job that is due at the back of the queue, or in its key's queue unless it holds the key. */
export const enqueue = (tx: Transaction, job: Job): void => {
  const waitsForKey = job.key !== null && !holdsKey(job.stage)
  if (waitsForKey) raisePerKey(tx.keys.get(job.type, job.key), job.perKey)
  // A throttled job was only set aside, and keeps its place before the rest of its key.
  const turn = waitsForKey || job.stage === Code.throttled ? null : tx.takeTurns(1)
  const stage = move(tx, job, waitsForKey ? Code.rejoined : readyStage(job.losses))
  tx.sql.run`UPDATE jobs SET stage = ${stage}, turn = coalesce(${turn}, turn) WHERE id = ${job.id}`
  tx.work ||= !waitsForKey
}

export const raisePerKey = (key: Key, perKey: number): void => {
  key.widest = Math.max(key.widest, perKey)
}

export const enqueueDue = (tx: Transaction, type: number): void => {
  const due = tx.sql.rows<Job>`
    SELECT ${jobColumns} FROM jobs INDEXED BY jobs_timed
    WHERE type = ${type} AND ${timed} AND run_at <= ${tx.now} ORDER BY run_at, id LIMIT ${DUE_AT_ONCE} + 0`
  for (const job of due) enqueue(tx, job)
}

export const nextDue = (tx: Transaction, type: number): number =>
  tx.sql.value<number>`
    SELECT run_at FROM jobs INDEXED BY jobs_timed WHERE type = ${type} AND ${timed} ORDER BY run_at LIMIT 1` ?? Infinity

type Waiter = [id: number, stage: Code, perKey: number, losses: number]

const firstBlocked = (tx: Transaction, key: Key): Waiter | undefined => {
  if (key.blocked === 0) return undefined
  const [first] = tx.sql.tuples<Waiter>`
    SELECT id, stage, per_key, losses FROM jobs INDEXED BY jobs_by_key
    WHERE key = ${key.key} AND type = ${key.type} AND id >= ${key.head} AND stage = ${$.blocked} ORDER BY id LIMIT 1`
  if (first !== undefined) key.head = first[0]
  return first
}

const firstWaiter = (tx: Transaction, key: Key): Waiter | undefined => {
  const blocked = firstBlocked(tx, key)
  if (key.rejoined === 0) return blocked
  const [rejoined] = tx.sql.tuples<Waiter>`
    SELECT id, stage, per_key, losses FROM jobs INDEXED BY jobs_by_key_stage
    WHERE key = ${key.key} AND type = ${key.type} AND ${inKeyStageIndex} AND stage = ${$.rejoined} ORDER BY id LIMIT 1`
  return rejoined === undefined || (blocked !== undefined && blocked[0] < rejoined[0]) ? blocked : rejoined
}

/**
 * Gives each key whose queue has only blocked jobs to the first of them, with two statements for all. This is what
 * `admit` would do key by key, and is the usual case: a job has ended, and the next takes its place. Together with
 * `Keys`, it drains jobs over 1,000 keys a quarter faster.
 */
const admitFirst = (tx: Transaction): void => {
  const keys = [...tx.keysToAdmit].filter((key) => key.rejoined === 0 && key.blocked > 0 && !tx.keys.isShared(key.type))
  const firsts = tx.sql.json<[index: number, id: number, perKey: number]>`
    SELECT json_group_array(json_array(given.key, jobs.id, per_key))
    FROM jsonb_each(${JSON.stringify(keys.map(({ key, type, head }) => [key, type, head]))}) AS given
    CROSS JOIN jobs ON jobs.id = (
      SELECT id FROM jobs INDEXED BY jobs_by_key
      WHERE key = given.value ->> 0 AND type = given.value ->> 1 AND id >= given.value ->> 2 AND stage = ${$.blocked}
      ORDER BY id LIMIT 1
    )`
  const admitted: Array<number> = []
  for (const [index, id, perKey] of firsts) {
    const key = keys[index] as Key
    if (key.holders >= perKey) continue
    tx.moved(key.type, key.key, Code.blocked, Code.ready)
    key.head = id + 1
    admitted.push(id)
  }
  tx.sql.run`
    UPDATE OR FAIL jobs SET stage = ${$.ready}, turn = ${tx.takeTurns(admitted.length)} + given.key
    FROM json_each(${JSON.stringify(admitted)}) AS given WHERE jobs.id = given.value`
  tx.work ||= admitted.length > 0
}

/** Gives the key to the oldest job that waits for it in any of `rows`, and says whether there was room. */
const admitNext = (tx: Transaction, rows: ReadonlyArray<Key>): boolean => {
  const holders = total(rows, "holders")
  if (rows.every(({ widest }) => holders >= widest)) return false
  let next: readonly [Key, Waiter] | undefined
  for (const row of rows) {
    const first = firstWaiter(tx, row)
    if (first !== undefined && (next === undefined || first[0] < next[1][0])) next = [row, first]
  }
  if (next === undefined) return false
  const [key, [id, from, perKey, losses]] = next
  if (holders >= perKey) return false
  const stage = readyStage(losses)
  tx.sql.run`UPDATE jobs SET stage = ${stage}, turn = ${tx.takeTurns(1)} WHERE id = ${id}`
  tx.moved(key.type, key.key, from, stage)
  if (from === Code.blocked) key.head = id + 1
  return true
}

/** Gives each key that has room to the jobs at the front of its queue. */
export const admit = (tx: Transaction): void => {
  if (tx.keysToAdmit.size > 1) admitFirst(tx)
  for (const { type, key } of tx.keysToAdmit) {
    const rows = tx.keys.shared(type, key)
    while (admitNext(tx, rows)) tx.work = true
  }
  tx.keysToAdmit.clear()
}

export const oldestUnfinished = (tx: Transaction, key: Key): number => {
  const other = tx.sql.value<number | null>`
    SELECT min(id) FROM jobs INDEXED BY jobs_by_key_stage
    WHERE key = ${key.key} AND type = ${key.type} AND ${inKeyStageIndex} AND ${eachUnfinished}`
  return Math.min(other ?? Infinity, firstBlocked(tx, key)?.[0] ?? Infinity)
}

/** The key's unfinished jobs that have not been asked to stop. */
export const notStopping = (tx: Transaction, key: Key): Array<number> => {
  const others = tx.sql.values<number>`
    SELECT id FROM jobs INDEXED BY jobs_by_key_stage
    WHERE key = ${key.key} AND type = ${key.type} AND ${inKeyStageIndex} AND ${unfinished} AND ${stoppable}`
  const blocked =
    firstBlocked(tx, key) === undefined
      ? []
      : tx.sql.values<number>`
          SELECT id FROM jobs INDEXED BY jobs_by_key
          WHERE key = ${key.key} AND type = ${key.type} AND id >= ${key.head} AND stage = ${$.blocked}
          ORDER BY id LIMIT ${key.blocked} + 0`
  return others.concat(blocked)
}
