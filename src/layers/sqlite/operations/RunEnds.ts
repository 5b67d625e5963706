import { Code } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

/** Notes the end of a job on the schedule that added it, where it outlasts the job. */
export const noteRunEnd = (tx: Transaction, schedule: string, id: number, stage: Code): void => {
  tx.sql
    .run`UPDATE schedules SET ended_job = ${id}, ended_stage = ${stage} WHERE name = ${schedule} AND last_job = ${id}`
  if (stage !== Code.succeeded) return
  tx.sql.run`UPDATE schedules SET success_job = ${id}, success_at = ${tx.now} WHERE name = ${schedule}`
}
