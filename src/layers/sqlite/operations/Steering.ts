import type { Declaration } from "../../../services/store/Records.js"
import type { RetryVerdict } from "../../../services/store/Store.js"
import { $, Code, hasEnded } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { holderOf } from "./Adding.js"
import { enqueue } from "./KeyQueue.js"
import { unfinishedOf } from "./Reading.js"
import { isStopping, type Job, jobColumns, load, rowId, Step } from "./Rows.js"
import { resetSteps } from "./Steps.js"
import { stop } from "./Transitions.js"
import { giveUpUndoing } from "./Undoing.js"

export const cancel = (tx: Transaction, ids: ReadonlyArray<string>, force: boolean): Array<string> => {
  const cancelled = unfinishedOf(tx.sql, ids)
  const named = cancelled.map(Number)
  const undoing = force ? giveUpUndoing(tx, named) : []
  // Parents hear of their children only afterwards, so one that is named here is cancelled, not failed by its child.
  for (const id of named.concat(undoing).sort((a, b) => b - a)) {
    stop(tx, load(tx, id) as Job, { reason: "requested", message: "It was cancelled on request." })
  }
  return cancelled
}

const awaitsChildren = (parent: Job | undefined): boolean =>
  parent !== undefined &&
  !hasEnded(parent.stage) &&
  !isStopping(parent) &&
  (parent.step === Step.handler || parent.stage === Code.waiting)

const verdictOn = (tx: Transaction, job: Job): RetryVerdict => {
  if (!hasEnded(job.stage)) return "unfinished"
  if (job.stage === Code.succeeded) return "succeeded"
  if (job.parent !== null) return awaitsChildren(load(tx, job.parent)) ? "retried" : "parent-ended"
  const unique = tx.sql.value<string | null>`SELECT unique_value FROM jobs WHERE id = ${job.id}` ?? null
  return unique !== null && holderOf(tx, job.type, unique) !== undefined ? "duplicate" : "retried"
}

const requeue = (tx: Transaction, top: Job): void => {
  const tree = [top]
  for (const job of tree) {
    tx.sql.run`
      UPDATE jobs SET spent = attempt, losses = 0, step = ${Step.handler}, run_at = ${tx.now}, worker = NULL,
        progress = NULL, error = NULL, result = NULL, finished_at = NULL, expires_at = NULL,
        resumes = 0, yields = 0, undo = ${resetSteps(tx, job.id)}
      WHERE id = ${job.id}`
    enqueue(tx, { ...job, losses: 0 })
    if (job.spawned === 0) continue
    const children = tx.sql.rows<Job>`
      SELECT ${jobColumns} FROM jobs INDEXED BY jobs_by_parent
      WHERE parent = ${job.id} AND stage BETWEEN ${$.failed} AND ${$.cancelled} ORDER BY id`
    for (const child of children) tree.push(child)
  }
}

export const retry = (tx: Transaction, ids: ReadonlyArray<string>): Array<RetryVerdict> =>
  ids.map((id) => {
    const job = load(tx, rowId(id))
    if (job === undefined) return "not-found"
    const verdict = verdictOn(tx, job)
    if (verdict === "retried") requeue(tx, job)
    return verdict
  })

export const setPaused = (tx: Transaction, type: string, paused: boolean): void => {
  tx.sql.run`UPDATE types SET paused = ${Number(paused)} WHERE id = ${tx.typeId(type)}`
  tx.work ||= !paused
}

export const declare = (tx: Transaction, declaration: Declaration): void => {
  const json = JSON.stringify(declaration)
  const type = tx.typeId(declaration.type)
  tx.sql.run`UPDATE types SET declaration = ${json} WHERE id = ${type} AND declaration IS NOT ${json}`
}

export const undeclare = (tx: Transaction, type: string): void => {
  tx.sql.run`UPDATE types SET declaration = NULL WHERE name = ${type}`
}
