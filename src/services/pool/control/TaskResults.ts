import type { Gathered, Outcome } from "../options/SharedTypes.js"
import { type Entry, nodeOf, type TaskExit } from "../tasks/Entry.js"
import { errorOf, isCancellation } from "../tasks/TaskErrors.js"
import type { Item } from "./Mapping.js"

export const ended = ({ index, input, outcome }: Item): Outcome<unknown, unknown, unknown> =>
  outcome._tag === "Success"
    ? { index, input, state: "succeeded", result: outcome.value }
    : { index, input, state: isCancellation(outcome) ? "cancelled" : "failed", error: errorOf(outcome) }

export const childrenOf = (entry: Entry): Array<Outcome<unknown, unknown, unknown>> =>
  nodeOf(entry).spawned.map(({ input, outcome }, index) => ended({ index, input, outcome: outcome as TaskExit }))

export const gathered = (items: ReadonlyArray<Item>): Gathered<unknown, unknown, unknown> => {
  const all: Gathered<unknown, unknown, unknown> = { results: [], failures: [] }
  for (const { index, input, outcome } of items) {
    if (outcome._tag === "Success") all.results.push(outcome.value)
    else all.failures.push({ index, input, error: errorOf(outcome) })
  }
  return all
}

export const byIndex = (a: Item, b: Item): number => a.index - b.index
