import { Busy } from "../../../services/Errors.js"
import type { ScheduleRecord } from "../../../services/store/Records.js"
import type { ScheduleAdvance } from "../../../services/store/Store.js"
import type { SkippedEvent } from "../../../services/store/StoreTopics.js"
import { Fragment, type Sql } from "../file/Sql.js"
import type { Transaction } from "../Transaction.js"
import { add } from "./Adding.js"
import * as Publishing from "./Publishing.js"
import { replace } from "./Transitions.js"

const columns = new Fragment(`name, type, spec, next_at AS nextAt, last_at AS lastAt,
  CAST(last_job AS TEXT) AS lastJob, skipped, last_skipped_at AS lastSkippedAt`)

export const all = (sql: Sql): Array<ScheduleRecord> =>
  sql.rows<ScheduleRecord>`SELECT ${columns} FROM schedules ORDER BY name`

const get = (sql: Sql, name: string): ScheduleRecord | null =>
  sql.row<ScheduleRecord>`SELECT ${columns} FROM schedules WHERE name = ${name}` ?? null

export const put = (
  tx: Transaction,
  { name, type, spec, nextAt }: Pick<ScheduleRecord, "name" | "type" | "spec" | "nextAt">,
): ScheduleRecord => {
  tx.sql.run`
    INSERT INTO schedules (name, type, spec, next_at) VALUES (${name}, ${type}, ${spec}, ${nextAt})
    ON CONFLICT DO UPDATE SET type = excluded.type, spec = excluded.spec, next_at = excluded.next_at
    WHERE type <> excluded.type OR spec <> excluded.spec`
  return get(tx.sql, name) as ScheduleRecord
}

export const advance = (tx: Transaction, step: ScheduleAdvance): ScheduleRecord | null => {
  const schedule = get(tx.sql, step.name)
  if (schedule === null || schedule.spec !== step.spec || schedule.nextAt !== step.from) return schedule
  let { lastAt, lastJob, skipped, lastSkippedAt } = schedule
  // Changing a schedule and changing it back can return its cursor to an instant that has been dealt with.
  if ((step.runs[0]?.at ?? Infinity) <= Math.max(lastAt ?? -Infinity, lastSkippedAt ?? -Infinity)) return schedule
  const skip = (why: SkippedEvent["why"], count: number, at: number): void => {
    Publishing.skipped(tx, { schedule: schedule.name, type: schedule.type, at: new Date(at).toISOString(), count, why })
    skipped += count
    lastSkippedAt = Math.max(at, lastSkippedAt ?? at)
  }
  if (step.skipped !== null) skip("missed", step.skipped.count, step.skipped.lastAt)
  const busy: Array<number> = []
  for (const [index, { at, job }] of step.runs.entries()) {
    const answer = add(tx, [job])
    const added = answer instanceof Busy ? undefined : answer[0]
    if (added?.created) {
      if (index < step.replacing && lastJob !== null) replace(tx, Number(lastJob))
      lastAt = at
      lastJob = added.id
      // A late run says which instant it is, where any other job added for the past is due now.
      if (job.at !== null) tx.sql.run`UPDATE jobs SET run_at = ${job.at} WHERE id = ${Number(added.id)}`
    } else busy.push(at)
  }
  if (busy.length > 0) skip("busy", busy.length, Math.max(...busy))
  tx.sql.run`
    UPDATE schedules SET next_at = ${step.to}, last_at = ${lastAt}, last_job = ${lastJob}, skipped = ${skipped},
      last_skipped_at = ${lastSkippedAt}
    WHERE name = ${step.name}`
  return get(tx.sql, step.name)
}

export const drop = (tx: Transaction, name: string): void => {
  tx.sql.run`DELETE FROM schedules WHERE name = ${name}`
}
