import type { Counts } from "../../../services/store/Records.js"
import type { Criteria } from "../../../services/store/Scans.js"
import { Fragment, type Sql } from "../file/Sql.js"
import { Code } from "../file/Stages.js"

// One index, `jobs_by_end`, serves both pruning and the order of finishing, so that a job's end writes one entry and
// not two. Among jobs of one type and outcome that are kept equally long, the two orders are the same.

/** A job's `keep` as the index has it, for a comparison to follow. It is -1 for a child, and for one kept for ever. */
export const inGroup = new Fragment("finished_at IS NOT NULL AND coalesce(expires_at - finished_at, -1)")

export interface EndGroup {
  readonly type: number
  readonly stage: Code
  readonly keep: number
}

/** The groups that hold jobs. Each takes one probe of the index. */
export const endGroups = (sql: Sql, { type: name, state }: Pick<Criteria, "type" | "state"> = {}): Array<EndGroup> => {
  const groups: Array<EndGroup> = []
  const types = sql.rows<Counts & { id: number }>`
    SELECT id, succeeded, failed, cancelled FROM types WHERE ${name ?? null} IS NULL OR name = ${name ?? null}`
  for (const { id: type, ...counts } of types) {
    for (const outcome of ["succeeded", "failed", "cancelled"] as const) {
      if (counts[outcome] === 0 || (state ?? outcome) !== outcome) continue
      const stage = Code[outcome]
      const keepAfter = (keep: number): number | undefined => sql.value<number>`
        SELECT coalesce(expires_at - finished_at, -1) FROM jobs INDEXED BY jobs_by_end
        WHERE type = ${type} AND stage = ${stage} + 0 AND ${inGroup} > ${keep} ORDER BY 1 LIMIT 1`
      for (let keep = keepAfter(-2); keep !== undefined; keep = keepAfter(keep)) groups.push({ type, stage, keep })
    }
  }
  return groups
}

/** Up to `limit` jobs whose time of keeping has passed. */
export const pastKeep = (sql: Sql, now: number, limit: number): Array<[id: number, spawned: number]> => {
  let found: Array<[id: number, spawned: number]> = []
  for (const { type, stage, keep } of endGroups(sql)) {
    if (keep < 0 || found.length === limit) continue
    found = found.concat(sql.tuples<[id: number, spawned: number]>`
      SELECT id, spawned FROM jobs INDEXED BY jobs_by_end
      WHERE type = ${type} AND stage = ${stage} + 0 AND ${inGroup} = ${keep} AND finished_at <= ${now - keep}
      ORDER BY finished_at LIMIT ${limit - found.length} + 0`)
  }
  return found
}
