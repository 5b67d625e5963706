import type { Outcome } from "../../../services/store/Claims.js"
import { KEPT_ATTEMPTS } from "../../../services/store/Records.js"
import { NEVER } from "../../../services/store/StoredSteps.js"
import { Code } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { enqueue } from "./KeyQueue.js"
import { type Job, move } from "./Rows.js"

/** Queues a parked job. */
export const wake = (tx: Transaction, job: Job): void => {
  tx.sql.run`UPDATE jobs SET run_at = ${tx.now} WHERE id = ${job.id}`
  enqueue(tx, job)
}

/** Answers with the job's new count of signals. If it is running, its worker is told to look. */
export const signal = (tx: Transaction, job: Job, count: number): number => {
  tx.work ||= job.stage === Code.running
  return tx.sql.value`UPDATE jobs SET signals = signals + ${count} WHERE id = ${job.id} RETURNING signals` as number
}

/** Logs are bounded for each claim, so a job keeps those of its last `KEPT_ATTEMPTS` claims that logged. */
const trimLogs = (tx: Transaction, { id, claim }: Job): void => {
  if (claim <= KEPT_ATTEMPTS || !tx.sql.value`SELECT 1 FROM logs WHERE job = ${id} AND claim = ${claim}`) return
  const newestDropped = tx.sql.value<number>`
    SELECT DISTINCT claim FROM logs WHERE job = ${id} ORDER BY claim DESC LIMIT 1 OFFSET ${KEPT_ATTEMPTS}`
  if (newestDropped === undefined) return
  tx.sql.run`DELETE FROM logs WHERE job = ${id} AND claim <= ${newestDropped}`
  tx.sql.run`UPDATE logs SET cut = 1 WHERE sequence = (SELECT min(sequence) FROM logs WHERE job = ${id})`
}

export const park = (
  tx: Transaction,
  job: Job,
  { wakeIn, awaits, seen }: Extract<Outcome, { kind: "suspended" }>,
): void => {
  const dueAt = wakeIn === null ? (awaits ? null : NEVER) : Math.min(tx.now + Math.ceil(wakeIn), NEVER)
  const signals = tx.sql.value<number>`
    UPDATE jobs SET stage = ${move(tx, job, awaits ? Code.stopping : Code.backoff)}, run_at = coalesce(${dueAt}, run_at),
      wakes = ${Number(dueAt !== null)}, resumes = 1, losses = 0, worker = NULL, stuck = 0
    WHERE id = ${job.id} RETURNING signals`
  trimLogs(tx, job)
  if (seen !== null && seen !== signals) wake(tx, { ...job, losses: 0 })
  tx.work ||= dueAt !== null
}
