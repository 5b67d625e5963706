// Detached schedules in their thousands.
import { setTimeout as sleep } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { defineJob, open } from "jobscope/promise"
import { expectCount } from "../harness/checks.mjs"
import { now, range } from "../harness/numbers.mjs"

const digest = defineJob("digest")
const ZONES = ["UTC", "Europe/Berlin", "Asia/Tokyo", "America/New_York"]

/** Runs a statement on the store's own tables. */
async function sql(store, statement) {
  if (!store.startsWith("postgres:")) {
    const { default: Database } = await import("better-sqlite3")
    return void new Database(store).exec(statement).close()
  }
  const { default: pg } = await import("pg")
  const client = new pg.Client(store)
  await client.connect()
  await client.query(`set search_path = jobscope; ${statement}`).finally(() => client.end())
}

/** Stores one yearly schedule for each zone, and copies them by SQL, which takes seconds less than adding each. */
export async function fill({ store, count }) {
  const jobs = await open(store)
  const cron = `0 8 1 ${((new Date().getUTCMonth() + 6) % 12) + 1} *`
  for (const n of range(Math.min(count, ZONES.length))) {
    await jobs.schedule(digest, { name: `user-${n}`, cron, timezone: ZONES[n], payload: `user-${n}`, detached: true })
  }
  await jobs.close()
  await sql(
    store,
    `with recursive numbers(n) as (select ${ZONES.length} union all select n + 1 from numbers where n < ${count})
     insert into schedules (name, type, spec, next_at, detached)
     select 'user-' || n, type, replace(spec, name, 'user-' || n), next_at, detached
     from numbers join schedules on name = 'user-' || (n % ${ZONES.length}) where n < ${count}`,
  )
  if (store.startsWith("postgres:")) {
    await sql(store, "insert into schedule_outcomes (name) select name from schedules on conflict do nothing")
  }
  return {}
}

/** A worker's share of a core and its heap, once start-up and its garbage collection are over. */
export async function idle({ store, millis }) {
  const jobs = await open(store)
  await jobs.work(digest, () => {})
  setFlagsFromString("--expose-gc")
  const gc = runInNewContext("gc")
  gc()
  await sleep(millis)
  const [before, start] = [process.cpuUsage(), now()]
  await sleep(millis)
  const { user, system } = process.cpuUsage(before)
  const percent = (user + system) / 10 / (now() - start)
  gc()
  const heap = process.memoryUsage().heapUsed / 1e6
  await jobs.close()
  return { percent, heap }
}

/** Works until it is stopped. */
export async function work({ store }) {
  await (await open(store)).work(digest, () => {})
  process.send("ready")
  await new Promise(() => {})
}

/** Moves every cursor to one instant, and answers with the time from then until the last run was added. */
export async function fallDue({ store, count }) {
  const jobs = await open(store)
  const instant = Date.now() + 2000
  await sql(store, `update schedules set next_at = ${instant}`)
  // Tells the workers to look, as storing a schedule would have.
  await jobs.pauseSchedule("user-0")
  await jobs.resumeSchedule("user-0")
  while ((await jobs.counts(digest)).succeeded < count) await sleep(250)
  const runs = []
  for (let cursor; cursor !== null; ) {
    const page = await jobs.list({ limit: 1000, cursor })
    runs.push(...page.jobs)
    cursor = page.next
  }
  await jobs.close()
  expectCount("runs", runs.length, count)
  expectCount("schedules that fired", new Set(runs.map(({ payload }) => payload)).size, count)
  return { millis: Math.max(...runs.map(({ createdAt }) => createdAt)) - instant }
}
