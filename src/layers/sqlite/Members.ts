import type { Sql } from "./file/Sql.js"

/** The types whose limits and keys are counted together with those of `type`: its group, or itself alone. */
export const membersOf = (sql: Sql, type: number): ReadonlyArray<number> => {
  const members = sql.values<number>`
    SELECT id FROM types WHERE group_name = (SELECT group_name FROM types WHERE id = ${type}) ORDER BY id`
  return members.length > 0 ? members : [type]
}
