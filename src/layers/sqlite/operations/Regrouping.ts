// What follows when a type joins or leaves a group. The rules are in `store/GroupRules.ts`.
import { KEY_SHARED_WITH_CALLER } from "../../../services/store/GroupRules.js"
import { $, Code, inKeyStageIndex } from "../file/Stages.js"
import { membersOf } from "../Members.js"
import type { Transaction } from "../Transaction.js"
import { keyedCallers } from "./Adding.js"
import { admit } from "./KeyQueue.js"
import { type Job, jobColumns, load, move } from "./Rows.js"
import { settleParents, stop } from "./Transitions.js"

/** Fails the children that would wait for ever for a key which their caller holds. */
const failDeadlocked = (tx: Transaction, members: ReadonlyArray<number>): void => {
  const exposed = tx.sql.tuples<[id: number, key: string, caller: number]>`
    SELECT jobs.id, jobs.key, caller FROM json_each(${JSON.stringify(members)}) AS member
    CROSS JOIN jobs INDEXED BY jobs_by_stage ON jobs.type = member.value AND stage <= ${$.delayed}
    WHERE caller IS NOT NULL AND jobs.key IS NOT NULL`
  for (const [id, own, caller] of exposed) {
    if (!keyedCallers(tx, caller).some(([, type, key]) => key === own && members.includes(type))) continue
    stop(tx, load(tx, id) as Job, { reason: "invalid", message: KEY_SHARED_WITH_CALLER })
  }
  settleParents(tx)
}

/** Puts jobs that have not begun back in their key's queue, if a job of another member holds the key too. */
const takeBackKeys = (tx: Transaction, members: ReadonlyArray<number>): void => {
  const list = JSON.stringify(members)
  const contested = tx.sql.rows<Job>`
    SELECT ${jobColumns} FROM jobs INDEXED BY jobs_by_stage
    WHERE type IN (SELECT value FROM json_each(${list})) AND stage IN (${$.throttled}, ${$.suspect}, ${$.ready})
      AND key IS NOT NULL AND attempt = spent AND NOT resumes AND caller IS NULL AND EXISTS (
        SELECT 1 FROM jobs AS other INDEXED BY jobs_by_key_stage
        WHERE key = jobs.key AND type IN (SELECT value FROM json_each(${list}) WHERE value <> jobs.type)
          AND ${inKeyStageIndex} AND stage BETWEEN ${$.backoff} AND ${$.stopping}
      )`
  for (const job of contested) tx.sql.run`UPDATE jobs SET stage = ${move(tx, job, Code.rejoined)} WHERE id = ${job.id}`
}

/** Moves the type into `group`, or with `null` out of any. */
export const regroup = (tx: Transaction, type: number, group: string | null): void => {
  if (tx.sql.value`SELECT group_name FROM types WHERE id = ${type}` === group) return
  const former = membersOf(tx.sql, type)
  // Earlier writes of this transaction are completed under the old membership.
  settleParents(tx)
  admit(tx)
  tx.keys.flush()
  tx.sql.run`UPDATE types SET group_name = ${group}, group_level = 0 WHERE id = ${type}`
  const members = tx.keys.membersOf(type)
  if (members.length > 1) {
    failDeadlocked(tx, members)
    takeBackKeys(tx, members)
  }
  const queues = tx.sql.tuples<[type: number, key: string]>`
    SELECT type, key FROM keys
    WHERE type IN (SELECT value FROM json_each(${JSON.stringify([...former, ...members])})) AND blocked + rejoined > 0`
  tx.keys.expect(queues)
  for (const [member, key] of queues) tx.keysToAdmit.add(tx.keys.get(member, key))
  tx.work = true
}
