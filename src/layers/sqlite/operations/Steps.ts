import type { Checkpoint, EventRecord, Journal, JournalQuery, Listener } from "../../../services/store/StepRecords.js"
import { packStep, type StoredStep, Undo, unpackJournal } from "../../../services/store/StoredSteps.js"
import type { Sql } from "../file/Sql.js"
import { $, type Code, hasEnded } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { rowId } from "./Rows.js"

export const writeCheckpoints = (tx: Transaction, worker: number, checkpoints: ReadonlyArray<Checkpoint>): void => {
  const running = tx.sql.json<[id: number, claim: number, losses: number, undo: number]>`
    SELECT json_group_array(json_array(id, claim, losses, undo)) FROM jobs NOT INDEXED
    WHERE id IN (SELECT value FROM json_each(${JSON.stringify(checkpoints.map(({ id }) => rowId(id)))}))
      AND stage = ${$.running} AND worker = ${worker}`
  const jobs = new Map(running.map(([id, claim, losses, undo]) => [id, { claim, losses, undo }]))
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

/** Forgets the steps that a retried job must run again. Answers with its new `undo`. */
export const resetSteps = (tx: Transaction, id: number): number => {
  tx.sql.run`
    DELETE FROM steps WHERE job = ${id} AND (is_undo OR state = 'failed' OR (kind = 'step' AND state <> 'succeeded')
      OR name IN (SELECT name FROM steps WHERE job = ${id} AND is_undo = 1 AND state = 'succeeded'))`
  return tx.sql.value`SELECT 1 FROM steps WHERE job = ${id} AND undoable` === undefined ? Undo.none : Undo.needed
}
