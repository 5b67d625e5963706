import type { ScheduleRecord } from "../../../services/store/Records.js"
import { nameRange } from "../../../services/store/SchedulePaging.js"
import type { DueType, SchedulePage, ScheduleQuery } from "../../../services/store/Store.js"
import { Fragment, type Sql } from "../file/Sql.js"
import { type Code, stageOf } from "../file/Stages.js"

/** The condition and the time of the index `schedules_by_time`. */
export const isActive = new Fragment("detached AND NOT paused")
export const dueAt = new Fragment("max(next_at, claimed_until)")

type Row = Omit<ScheduleRecord, "detached" | "paused" | "lastStage"> & {
  readonly detached: number
  readonly paused: number
  readonly lastStage: Code | null
}

export const get = (sql: Sql, name: string): ScheduleRecord | null => {
  const row = sql.row<Row>`
    SELECT name, type, spec, detached, paused, resumed_at AS resumedAt, next_at AS nextAt, last_at AS lastAt,
      ran_at AS ranAt, CAST(last_job AS TEXT) AS lastJob, skipped, last_skipped_at AS lastSkippedAt,
      coalesce((SELECT stage FROM jobs WHERE id = last_job), iif(ended_job = last_job, ended_stage, NULL)) AS lastStage,
      success_at AS lastSuccessAt, CAST(success_job AS TEXT) AS lastSuccessJob
    FROM schedules WHERE name = ${name}`
  if (row === undefined) return null
  const lastStage = row.lastStage === null ? null : stageOf(row.lastStage)
  return { ...row, detached: row.detached === 1, paused: row.paused === 1, lastStage }
}

export const getAll = (sql: Sql, names: ReadonlyArray<string>): Array<ScheduleRecord> =>
  names.flatMap((name) => get(sql, name) ?? [])

/** The first of `names`, up to the one that brings their specs to `bytes`. */
export const getUpTo = (sql: Sql, names: ReadonlyArray<string>, bytes: number): Array<ScheduleRecord> => {
  const schedules: Array<ScheduleRecord> = []
  let size = 0
  for (const name of names) {
    if (size >= bytes) break
    const schedule = get(sql, name) as ScheduleRecord
    size += schedule.spec.length
    schedules.push(schedule)
  }
  return schedules
}

const namesOf = (sql: Sql, query: ScheduleQuery, limit: number): Array<string> => {
  const { from, to } = nameRange(query)
  if (query.held) {
    return sql.values`
      SELECT name FROM schedules INDEXED BY schedules_held
      WHERE NOT detached AND name BETWEEN ${from} AND ${to} AND type = coalesce(${query.type ?? null}, type)
      ORDER BY name LIMIT ${limit} + 0`
  }
  return query.type === undefined
    ? sql.values`SELECT name FROM schedules WHERE name BETWEEN ${from} AND ${to} ORDER BY name LIMIT ${limit} + 0`
    : sql.values`
        SELECT name FROM schedules INDEXED BY schedules_by_type
        WHERE type = ${query.type} AND name BETWEEN ${from} AND ${to} ORDER BY name LIMIT ${limit} + 0`
}

export const list = (sql: Sql, query: ScheduleQuery): SchedulePage => {
  const names = namesOf(sql, query, query.limit + 1)
  const schedules = getUpTo(sql, names.slice(0, query.limit), query.bytes)
  return { schedules, more: schedules.length < names.length }
}

/** Steps from each type to the next in the index. */
export const dueTypes = (sql: Sql): Array<DueType> => {
  const types: Array<DueType> = []
  for (;;) {
    const next = sql.row<DueType>`
      SELECT type, ${dueAt} AS dueAt FROM schedules INDEXED BY schedules_by_time
      WHERE ${isActive} AND type > ${types.at(-1)?.type ?? ""} ORDER BY type, ${dueAt} LIMIT 1`
    if (next === undefined) return types
    types.push(next)
  }
}
