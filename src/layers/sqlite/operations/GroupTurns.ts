// How the types of a group take turns at its limit and its rate. The rules are in `store/GroupRules.ts`.
import { UNMET_FOR } from "../../../services/store/GroupRules.js"
import { $ } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"

/** One worker's request for room in a group. */
export interface Request {
  readonly worker: number
  readonly type: number
  readonly group: string
  /** Starts that the whole group is allowed now, and when it is idle. */
  readonly room: number
  readonly capacity: number
}

export interface Turn {
  /** How much of the room is this type's. */
  readonly share: number
  readonly level: number
}

const claimable = (tx: Transaction, type: number, most: number): number =>
  tx.sql.value<number>`
    SELECT count(*) FROM (
      SELECT 1 FROM jobs INDEXED BY jobs_by_stage WHERE type = ${type} AND stage IN (${$.suspect}, ${$.ready})
      UNION ALL
      SELECT 1 FROM jobs INDEXED BY jobs_by_stage WHERE type = ${type} AND stage = ${$.fresh}
        AND id > coalesce((SELECT last FROM claimed_ranges WHERE type = ${type}), 0)
      LIMIT ${most} + 0
    )` as number

/** The share is at most `asked`. */
export const turnOf = (tx: Transaction, { worker, type, group, room, capacity }: Request, asked: number): Turn => {
  const members = tx.sql.rows<{ id: number; level: number; unmet: number }>`
    SELECT id, max(group_level, max(group_level) OVER () - ${capacity}) AS level, iif(paused OR paused_until > ${tx.now}, 0, (
      SELECT total(unmet) FROM served WHERE type = types.id AND (worker = ${worker} OR unmet_at > ${tx.now - UNMET_FOR})
    )) AS unmet
    FROM types WHERE group_name = ${group}`
  const level = members.find(({ id }) => id === type)?.level ?? 0
  const others = members
    .filter(({ id, unmet }) => id !== type && unmet > 0 && asked > 0)
    .map((other) => ({ lead: level - other.level, jobs: claimable(tx, other.id, Math.min(other.unmet, room)) }))
  /** The starts that go to other types before this one's start number `taken + 1`. */
  const ahead = (taken: number): number =>
    others.reduce((sum, { lead, jobs }) => sum + Math.max(0, Math.min(lead + taken, jobs)), 0)
  let share = 0
  while (share < asked && share + ahead(share) < room) share++
  return { share, level }
}

/** Notes what the worker has claimed, and how many more jobs it would have started. */
export const recordTurn = (
  tx: Transaction,
  { worker, type }: Request,
  turn: Turn,
  claimed: number,
  unmet: number,
): void => {
  if (claimed > 0) tx.sql.run`UPDATE types SET group_level = ${turn.level + claimed} WHERE id = ${type}`
  tx.sql.run`UPDATE served SET unmet = ${unmet}, unmet_at = ${tx.now} WHERE type = ${type} AND worker = ${worker}`
}
