// Turns the events that handlers and the driver wrote down into runs, each with the span in which it held a lease.
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { LEASE } from "./types.mjs"

export function groupBy(items, keyOf) {
  const groups = new Map()
  for (const item of items) {
    const key = keyOf(item)
    if (groups.has(key)) groups.get(key).push(item)
    else groups.set(key, [item])
  }
  return groups
}

/** A line that a kill cut short has no line break, and is left out. */
export const linesOf = (path) => readFileSync(path, { encoding: "utf8", flag: "a+" }).split("\n").slice(0, -1)

export const readEvents = (dir) =>
  readdirSync(dir)
    .filter((name) => name.endsWith(".events"))
    .flatMap((name) => linesOf(join(dir, name)).map((line) => JSON.parse(line)))

/** A stall cost the lease if the node later said that it had lost it, or died too soon after to say. */
const stallsThatCost = (events) =>
  events.filter(
    ({ event, at }) =>
      event === "stall" &&
      events.some(
        (later) =>
          (later.event === "lost" && later.at > at - LEASE) || (later.event === "died" && later.at < at + 3 * LEASE),
      ),
  )

/**
 * A run is live from `start` to `liveUntil`: until it ended, was told that its lease was gone, or its process died or
 * froze for long enough to lose the lease. One that began in such a freeze was never live.
 */
export function runsOf(events) {
  const runs = new Map()
  for (const { event, at, ...fields } of events) {
    const run = runs.get(fields.run)
    if (event === "start") runs.set(fields.run, { ...fields, start: at, lastSeen: at })
    else if (event === "end") Object.assign(run, { end: at, ok: fields.ok })
    else if (event === "abort") Object.assign(run, { abortedAt: at, reason: fields.reason })
    else if (event === "threw") run.threw = true
    else if (event === "alive") run.lastSeen = at
  }
  const troubles = groupBy(
    events.filter(({ run }) => run === undefined),
    ({ node }) => node,
  )
  for (const [node, own] of groupBy(runs.values(), ({ node }) => node)) {
    const all = troubles.get(node) ?? []
    const stalls = stallsThatCost(all)
    const death = Math.min(...all.filter(({ event }) => event === "died" || event === "killed").map(({ at }) => at))
    const losses = all.filter(({ event }) => event === "lost" || event === "died").map(({ at }) => at)
    for (const run of own) {
      const end = run.end ?? (run.type === "thread" ? run.lastSeen : death)
      const frozen = stalls.filter(({ from, at }) => from <= end && at + 50 >= run.start).map(({ from }) => from)
      run.liveUntil = Math.min(end, run.reason === "worker-lost" ? run.abortedAt : Infinity, ...frozen)
      run.live = run.liveUntil >= run.start
      run.nodeLostAt = Math.min(...losses.filter((at) => at >= run.start))
    }
  }
  return [...runs.values()].sort((a, b) => a.start - b.start)
}
