import { PRUNED_STEP_ROWS } from "../../../services/store/StoredSteps.js"
import { type Code, stateOf } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

const remove = (tx: Transaction, ids: ReadonlyArray<number>): void => {
  if (ids.length === 0) return
  const list = JSON.stringify(ids)
  const removed = tx.sql.tuples<[type: number, stage: Code, jobs: number]>`
    SELECT type, stage, count(*) FROM jobs WHERE id IN (SELECT value FROM json_each(${list})) GROUP BY +type, +stage`
  for (const [type, stage, jobs] of removed) tx.tally(type).counts[stateOf(stage)] -= jobs
  tx.sql.run`DELETE FROM jobs WHERE id IN (SELECT value FROM json_each(${list}))`
  tx.sql.run`DELETE FROM payloads WHERE job IN (SELECT value FROM json_each(${list}))`
  tx.sql.run`DELETE FROM attempts WHERE job IN (SELECT value FROM json_each(${list}))`
  tx.sql.run`DELETE FROM logs WHERE job IN (SELECT value FROM json_each(${list}))`
}

/** Removes the steps and events of as many of `ids`, from the first, as one prune may. Answers with those ids. */
const removeSteps = (tx: Transaction, ids: ReadonlyArray<number>): ReadonlyArray<number> => {
  const having = tx.sql.tuples<[index: number, id: number]>`
    SELECT given.key, jobs.id FROM json_each(${JSON.stringify(ids)}) AS given CROSS JOIN jobs ON jobs.id = given.value
    WHERE signals > 0 OR EXISTS (SELECT 1 FROM steps WHERE job = jobs.id)`
  let rows = 0
  for (const [index, id] of having) {
    rows += tx.sql.run`DELETE FROM steps WHERE job = ${id}`
    rows += tx.sql.run`DELETE FROM events WHERE job = ${id}`
    rows += tx.sql.run`DELETE FROM event_uniques WHERE job = ${id}`
    if (rows >= PRUNED_STEP_ROWS) return ids.slice(0, index + 1)
  }
  return ids
}

export const prune = (tx: Transaction, limit: number): boolean => {
  const roots = tx.sql.tuples<[id: number, spawned: number]>`
    SELECT id, spawned FROM jobs INDEXED BY jobs_by_expiry
    WHERE expires_at <= ${tx.now} ORDER BY expires_at LIMIT ${limit} + 1`
  const expired: Array<number> = []
  for (const [root, spawned] of roots) {
    if (expired.length > limit) break
    // A large tree goes in several calls, newest job first, so that no job is ever left without its parent.
    if (spawned === 1) {
      const descendants = tx.sql.values<number>`
        SELECT id FROM jobs INDEXED BY jobs_by_root WHERE root = ${root} ORDER BY id DESC LIMIT ${limit} + 1`
      for (const id of descendants) expired.push(id)
    }
    expired.push(root)
  }
  const removable = removeSteps(tx, expired.slice(0, limit))
  remove(tx, removable)
  const permits = tx.sql.run`
    DELETE FROM permits WHERE (type, bucket, at) IN
      (SELECT type, bucket, at FROM permits WHERE expires_at <= ${tx.now} LIMIT ${limit} + 0)`
  if (expired.length > removable.length) return true
  return permits === limit && tx.sql.value`SELECT 1 FROM permits WHERE expires_at <= ${tx.now}` !== undefined
}
