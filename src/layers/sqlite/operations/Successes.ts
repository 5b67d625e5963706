import type { Outcome } from "../../../services/store/Claims.js"
import { $, Code } from "../file/Stages.js"
import type { Transaction } from "../Transaction.js"
import { afterEnd, type Ended, endsAtOnce } from "./Ends.js"
import * as Ranges from "./Ranges.js"
import { isCalled, rowId } from "./Rows.js"

// Jobs that simply succeeded at their first claim end here, a set at a time: what `Outcomes.apply` would do, several
// times as fast. Each function answers with the outcomes that are left.

type Success = Extract<Outcome, { kind: "succeeded" }>

const isSimple = (it: Outcome): it is Success => it.kind === "succeeded" && !it.finish && it.claim === 1

/** `startedAt` is for jobs whose claim is not in their rows yet. */
const write = (tx: Transaction, worker: number, startedAt: number | null, successes: Iterable<Success>): void => {
  const byResult = new Map<string | null, Array<string>>()
  for (const { id, result } of successes) {
    const alike = byResult.get(result)
    if (alike === undefined) byResult.set(result, [id])
    else alike.push(id)
  }
  for (const [result, alike] of byResult) {
    const first = Number(alike[0])
    // Walking consecutive rows drains a twentieth faster than looking each one up.
    if (alike.every((id, index) => Number(id) === first + index)) {
      tx.sql.run`
        UPDATE OR FAIL jobs SET stage = ${$.succeeded}, worker = ${worker}, claim = 1, attempt = 1, stuck = 0, result = ${result},
          started_at = coalesce(${startedAt}, started_at), finished_at = ${tx.now}, expires_at = ${tx.now} + keep
        WHERE id BETWEEN ${first} AND ${first + alike.length - 1}`
    } else {
      tx.sql.run`
        UPDATE OR FAIL jobs SET stage = ${$.succeeded}, worker = ${worker}, claim = 1, attempt = 1, stuck = 0, result = ${result},
          started_at = coalesce(${startedAt}, started_at), finished_at = ${tx.now}, expires_at = ${tx.now} + keep
        WHERE id IN (SELECT value FROM json_each(${`[${alike}]`}))`
    }
  }
}

/** Ends the jobs of the worker's ranges that it can, and marks the rest of every range as running. */
export const inRanges = (tx: Transaction, worker: number, outcomes: ReadonlyArray<Outcome>): ReadonlyArray<Outcome> => {
  const ranges = Ranges.take(tx)
  if (ranges.length === 0) return outcomes
  const left = new Map<string, Outcome>()
  for (const outcome of outcomes) left.set(outcome.id, outcome)
  const before = left.size
  for (const range of ranges) {
    const [type, , owner, startedAt] = range
    const ids = owner === worker && left.size > 0 ? Ranges.idsOf(tx, range) : undefined
    const successes: Array<Success> = []
    const ended: Array<string> = []
    for (const id of ids ?? []) {
      const outcome = left.get(id)
      if (outcome === undefined || !isSimple(outcome)) continue
      successes.push(outcome)
      ended.push(id)
    }
    write(tx, worker, startedAt, successes)
    afterEnd(tx, { ids: ended, type, key: null, parent: null, called: 0, from: Code.running, to: Code.succeeded })
    if (successes.length !== ids?.length) Ranges.markRunning(tx, range)
    if (successes.length === outcomes.length && ranges.length === 1) return []
    for (const { id } of successes) left.delete(id)
  }
  return left.size === before ? outcomes : outcomes.filter(({ id }) => left.has(id))
}

/** Ends running jobs that have no children and were not asked to stop. */
export const leaves = (tx: Transaction, worker: number, outcomes: ReadonlyArray<Outcome>): ReadonlyArray<Outcome> => {
  if (outcomes.length === 0) return outcomes
  const ids = outcomes.map((it) => (isSimple(it) ? rowId(it.id) : 0))
  const found = tx.sql.json<[index: number, type: number, key: string | null, parent: number | null, called: number]>`
    SELECT json_group_array(json_array(given.key, jobs.type, jobs.key, jobs.parent, ${isCalled}))
    FROM json_each(${JSON.stringify(ids)}) AS given CROSS JOIN jobs ON jobs.id = given.value
    WHERE stage = ${$.running} AND worker = ${worker} AND claim = 1 AND ${endsAtOnce}`
  tx.keys.expect(found.filter((leaf) => leaf[2] !== null).map((leaf) => [leaf[1], leaf[2] as string]))
  const done = new Map<number, Success>()
  const ends: Array<Ended> = []
  for (const [index, type, key, parent, called] of found) {
    const id = ids[index] as number
    if (done.has(id)) continue
    done.set(id, outcomes[index] as Success)
    ends.push({ ids: [String(id)], type, key, parent, called, from: Code.running, to: Code.succeeded })
  }
  write(tx, worker, null, done.values())
  for (const ended of ends) afterEnd(tx, ended)
  return done.size === outcomes.length ? [] : outcomes.filter((_, index) => !done.has(ids[index] as number))
}
