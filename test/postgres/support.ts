import { fork } from "node:child_process"
import { once } from "node:events"
import * as Effect from "effect/Effect"
import pg from "pg"
import { onTestFinished } from "vitest"
import * as EngineLayer from "../../src/layers/EngineLayer.js"
import * as PostgresDriver from "../../src/layers/postgres/PostgresDriver.js"
import * as Handle from "../../src/programs/promise/Handle.js"
import * as JobQueue from "../../src/programs/promise/JobQueue.js"
import { acquire, HOUR, rigOf } from "../store/rig.js"
import { sql } from "../support/postgres.js"
import { until } from "../support/waiting.js"

/** One handle on a store, for the current test. */
export const connectRig = async (options) =>
  rigOf(await acquire(PostgresDriver.make(typeof options === "string" ? { url: options } : options)))

/** A queue that looks at the store only when it is hinted to, so a lost hint hangs the test. */
export async function openUnpolled(url) {
  const driver = () => Effect.map(PostgresDriver.make({ url }), (store) => ({ ...store, pollInterval: HOUR }))
  const jobs = JobQueue.make(await Handle.make(EngineLayer.over(EngineLayer.store({ lease: 10 * HOUR }, [], driver))))
  onTestFinished(() => jobs.close({ drain: 0 }))
  return jobs
}

/** A connection of the test's own, on which `first` has been run. */
export async function clientAt(url, first = "begin") {
  const client = new pg.Client(url)
  onTestFinished(() => client.end())
  await client.connect()
  await client.query(first)
  return client
}

/** The server processes whose last statement names the store of `url` and that meet `condition`. */
const backends = (url, condition) =>
  sql(
    url,
    `select pid from pg_stat_activity where datname = current_database() and strpos(query, $1) > 0 and ${condition}`,
    [new URL(url).searchParams.get("schema") ?? "jobscope"],
  )

export const listeners = (url) => backends(url, "query like 'listen%' and state = 'idle'")

/** Resolves once `count` statements of the store are waiting for a lock. */
export const someoneWaits = (url, count = 1) =>
  until(async () => (await backends(url, "wait_event_type = 'Lock'")).length >= count)

/** Starts fixtures/peer.mjs. `ask` runs one of its commands, and `heard` lists what it has reported of one kind. */
export function startPeer(url, { skew = 0, ...options } = {}) {
  const child = fork("test/postgres/fixtures/peer.mjs", [JSON.stringify({ url, options, skew })], { execArgv: [] })
  const exited = once(child, "exit")
  const messages = []
  child.on("message", (message) => messages.push(message))
  onTestFinished(async () => void (child.kill("SIGKILL") && (await exited)))
  const heard = (kind) => messages.filter((message) => kind in message).map((message) => message[kind])
  let calls = 0
  const ask = async (name, ...args) => {
    const call = ++calls
    await until(() => heard("ready").length > 0, "the peer to open its store")
    child.send({ call, name, args })
    return (await until(() => messages.find((message) => message.call === call), `the answer to ${name}`)).answer
  }
  return Object.assign(child, { exited, heard, ask })
}
