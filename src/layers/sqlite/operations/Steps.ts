import type {
  Checkpoint,
  EventRecord,
  Journal,
  JournalQuery,
  Listener,
  StepPage,
  StepPageQuery,
} from "../../../services/store/StepRecords.js"
import { packStep, type StoredStep, Undo, unpackJournal, unpackStepPage } from "../../../services/store/StoredSteps.js"
import { Fragment, type Sql } from "../file/Sql.js"
import { $, type Code, hasEnded } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { countWithin } from "./JobRecords.js"
import { rowId } from "./Rows.js"

export const writeCheckpoints = (tx: Transaction, worker: number, checkpoints: ReadonlyArray<Checkpoint>): void => {
  const running = tx.sql.json<[id: number, claim: number, losses: number, undo: number, expires: number]>`
    SELECT json_group_array(json_array(id, claim, losses, undo, start_by IS NOT NULL)) FROM jobs NOT INDEXED
    WHERE id IN (SELECT value FROM json_each(${JSON.stringify(checkpoints.map(({ id }) => rowId(id)))}))
      AND stage = ${$.running} AND worker = ${worker}`
  const jobs = new Map(running.map(([id, claim, losses, undo]) => [id, { claim, losses, undo }]))
  // A job with a step on record has started, even if its attempt is then handed back.
  for (const [id, , , , expires] of running) if (expires) tx.sql.run`UPDATE jobs SET start_by = NULL WHERE id = ${id}`
  for (const checkpoint of checkpoints) {
    const id = rowId(checkpoint.id)
    const job = jobs.get(id)
    if (job?.claim !== checkpoint.claim) continue
    const { name, kind, state, undoable, event, details, result } = packStep(checkpoint.step)
    tx.sql.run`
      REPLACE INTO steps
      VALUES (${id}, ${Number(kind === "undo")}, ${name}, ${kind}, ${state}, ${Number(undoable)}, ${event}, ${details}, ${result})`
    if (checkpoint.takes !== null) tx.sql.run`DELETE FROM events WHERE job = ${id} AND sequence = ${checkpoint.takes}`
    const losses = state === "succeeded" || state === "failed" ? 0 : job.losses
    const undo = undoable && job.undo === Undo.none ? Undo.needed : job.undo
    if (losses === job.losses && undo === job.undo) continue
    tx.sql.run`UPDATE jobs SET losses = ${losses}, undo = ${undo} WHERE id = ${id}`
    Object.assign(job, { losses, undo })
  }
}

export const signalled = (tx: Transaction, listeners: ReadonlyArray<Listener>): Array<string> =>
  listeners.length === 0
    ? []
    : tx.sql.values<number>`
        SELECT jobs.id FROM jsonb_each(${JSON.stringify(listeners.map(({ id, seen }) => [rowId(id), seen]))}) AS given
        CROSS JOIN jobs ON jobs.id = given.value ->> 0 WHERE signals > given.value ->> 1`.map(String)

export const journal = (sql: Sql, now: number, given: string, query: JournalQuery): Journal | null => {
  const id = rowId(given)
  const job = sql.row<{ stage: Code; signals: number }>`SELECT stage, signals FROM jobs WHERE id = ${id}`
  if (job === undefined) return null
  const steps = query.steps
    ? sql.rows<StoredStep>`SELECT name, kind, state, undoable, event, details, result FROM steps WHERE job = ${id}`
    : []
  const events = query.events
    ? sql.rows<EventRecord>`SELECT sequence, name, value, at FROM events WHERE job = ${id} ORDER BY sequence`
    : []
  return unpackJournal({ steps, events, signals: job.signals, finished: hasEnded(job.stage), now })
}

/** By position, then by the time at which they started. */
const orders = {
  oldest: new Fragment("details ->> 0 NULLS LAST, details ->> 2, name"),
  newest: new Fragment("details ->> 0 DESC NULLS FIRST, details ->> 2 DESC, name DESC"),
}

export const stepPage = (sql: Sql, given: string, query: StepPageQuery): StepPage | null => {
  const id = rowId(given)
  const job = sql.row<{ stage: Code; undo: number; total: number }>`
    SELECT stage, undo, (SELECT count(*) FROM steps WHERE job = ${id}) AS total FROM jobs WHERE id = ${id}`
  if (job === undefined) return null
  const undoing = job.undo === Undo.underWay
  const most = (query.head ?? 2 ** 30) + 1
  const found = sql.tuples<[row: number, size: number]>`
    SELECT rowid, octet_length(details) + min(coalesce(octet_length(result), 0), ${most}) FROM steps
    WHERE job = ${id} AND (${Number(!query.withoutCancelled)} OR state IN ('succeeded', 'failed')
      OR (state <> 'cancelled' AND is_undo = ${Number(undoing)}))
    ORDER BY ${orders[query.order]} LIMIT ${query.limit} + 0 OFFSET ${query.offset} + 0`
  const sizes = found.map(([, size]) => size)
  const rows = found.slice(0, countWithin(sizes, query.bytes)).map(([row]) => row)
  const steps = sql.rows<StoredStep>`
    SELECT name, kind, state, undoable, event, details, substr(result, 1, ${most}) AS result
    FROM json_each(${JSON.stringify(rows)}) AS given CROSS JOIN steps ON steps.rowid = given.value`
  return unpackStepPage({ steps, total: job.total, finished: hasEnded(job.stage), undoing })
}

/** Forgets the steps that a retried job must run again. Answers with its new `undo`. */
export const resetSteps = (tx: Transaction, id: number): number => {
  tx.sql.run`
    DELETE FROM steps WHERE job = ${id} AND (is_undo OR state = 'failed' OR (kind = 'step' AND state <> 'succeeded')
      OR name IN (SELECT name FROM steps WHERE job = ${id} AND is_undo = 1 AND state = 'succeeded'))`
  return tx.sql.value`SELECT 1 FROM steps WHERE job = ${id} AND undoable` === undefined ? Undo.none : Undo.needed
}
