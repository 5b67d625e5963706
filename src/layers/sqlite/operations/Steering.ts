import type { Declaration } from "../../../services/store/Records.js"
import type { Transaction } from "../Transaction.js"
import { unfinishedOf } from "./Reading.js"
import { regroup } from "./Regrouping.js"
import { type Job, load } from "./Rows.js"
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

export const setPaused = (tx: Transaction, name: string, paused: boolean, millis?: number): void => {
  const type = tx.typeId(name)
  if (!paused) tx.sql.run`UPDATE types SET paused = 0, paused_until = 0 WHERE id = ${type}`
  else if (millis === undefined) tx.sql.run`UPDATE types SET paused = 1 WHERE id = ${type}`
  else tx.sql.run`UPDATE types SET paused_until = max(paused_until, ${tx.now + millis}) WHERE id = ${type}`
  tx.work ||= !paused
}

export const declare = (tx: Transaction, declaration: Declaration): void => {
  const json = JSON.stringify(declaration)
  const type = tx.typeId(declaration.type)
  regroup(tx, type, declaration.group ?? null)
  tx.sql.run`UPDATE types SET declaration = ${json} WHERE id = ${type} AND declaration IS NOT ${json}`
}

export const joinGroup = (tx: Transaction, name: string, group: string): void => {
  const type = tx.typeId(name)
  if (tx.sql.value`SELECT declaration IS NULL FROM types WHERE id = ${type}` === 1) regroup(tx, type, group)
}

export const undeclare = (tx: Transaction, type: string): void => {
  tx.sql.run`UPDATE types SET declaration = NULL WHERE name = ${type}`
}
