import { setImmediate as nextTurn } from "node:timers/promises"
import { expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { ids, job, succeeded, times, want } from "../store/rig.js"
import { postgresUrl, sql } from "../support/postgres.js"
import { proxyTo } from "../support/postgres-network.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig, listeners } from "./support.js"

async function fourQueues() {
  const url = await postgresUrl()
  return Promise.all(times(4, () => openQueue(url)))
}

async function settled(queues) {
  const counts = await until(async () => {
    const { scheduled, queued, running, waiting, ...ended } = await queues[0].counts()
    return scheduled + queued + running + waiting === 0 && ended
  }, "every job to end")
  // Leaves that are made to fail are reported. A deadlock or a lost lease would be too.
  const warnings = queues.flatMap(({ warnings }) => warnings)
  expect(warnings.filter((warning) => !warning.startsWith("Job failed: leaf "))).toEqual([])
  return counts
}

/** A handler's body that lasts a round trip, and notes the most that ran at once under each name. */
function meter(jobs) {
  const now = {}
  const most = {}
  const during = async (...names) => {
    for (const name of names) now[name] = (now[name] ?? 0) + 1
    for (const name of names) most[name] = Math.max(most[name] ?? 0, now[name])
    await jobs.get("1")
    for (const name of names) now[name]--
  }
  return { most, during }
}

it("keys and a limit hold while four connections add, cancel and work", async () => {
  const queues = await fourQueues()
  const { most, during } = meter(queues[0])
  const type = defineJob("keyed", { key: ({ key }) => key, limit: 5 })
  const order = {}
  for (const jobs of queues) {
    await jobs.work(type, ({ key, adder, n }) => {
      order[`${key} ${adder}`] = [...(order[`${key} ${adder}`] ?? []), n]
      return during("all", key)
    })
  }
  await Promise.all(
    queues.map(async (jobs, adder) => {
      for (let n = 0; n < 12; n++) {
        const keys = times(8, (index) => `k${adder % 2 ? index : 7 - index}`)
        const added = await jobs.addMany(
          type,
          keys.map((key) => ({ key, adder, n })),
        )
        await jobs.cancel(added[n % 8].id)
      }
    }),
  )
  const { succeeded, cancelled } = await settled(queues)
  expect(succeeded + cancelled).toBe(384)
  expect(cancelled).toBeLessThanOrEqual(48)
  const { all, ...byKey } = most
  expect(all).toBeLessThanOrEqual(5)
  expect(Object.values(byKey)).toEqual(times(8, () => 1))
  for (const seen of Object.values(order)) expect(seen).toEqual(seen.toSorted((a, b) => a - b))
})

it("racing replacements never overlap, and the newest of each key succeeds", async () => {
  const queues = await fourQueues()
  const { most, during } = meter(queues[0])
  const type = defineJob("latest", { key: String, whenBusy: "replace" })
  for (const jobs of queues) await jobs.work(type, (key) => during(key))
  await Promise.all(
    queues.map(async (jobs, adder) => {
      for (let round = 0; round < 15; round++) await jobs.addMany(type, adder % 2 ? ["a", "b"] : ["b", "a"])
    }),
  )
  await settled(queues)
  expect(most).toEqual({ a: 1, b: 1 })
  expect((await queues[0].list({ limit: 2 })).jobs).toMatchObject([{ state: "succeeded" }, { state: "succeeded" }])
})

it("trees that share keys grow, fail and are cancelled on four connections, and each ends as it must", async () => {
  const queues = await fourQueues()
  const node = defineJob("node", { key: ({ n }) => n % 7, perKey: 2 })
  for (const jobs of queues) {
    await jobs.work(node, async ({ n, depth, tree }, { spawn }) => {
      if (depth === 2 && tree % 4 === 0 && n % 3 === 0) throw new Error("leaf")
      if (depth < 2) await Promise.all(times(4, (index) => spawn(node, { n: n * 4 + index, depth: depth + 1, tree })))
      if (depth === 1 && tree % 4 === 1) await queues[n % 4].cancel(String(tree + 1))
    })
  }
  const roots = await queues[0].addMany(
    node,
    times(16, (tree) => ({ n: tree, depth: 0, tree })),
  )
  await settled(queues)
  const all = new Map((await queues[0].list({ limit: 1000 })).jobs.map((each) => [each.id, each]))
  const ends = times(16, (tree) => ["failed", "cancelled", "succeeded", "succeeded"][tree % 4])
  expect(roots.map(({ id }) => all.get(id).state)).toEqual(ends)
  expect([...all.values()].filter(({ payload }) => payload.tree % 4 > 1)).toHaveLength(8 * 21)
})

it("lists of the same unique values, in opposite orders, make each job once", async () => {
  const url = await postgresUrl()
  const rigs = await Promise.all(times(4, () => connectRig(url)))
  const jobs = times(500, (index) => job({ unique: `u${index}` }))
  const answers = await Promise.all(
    rigs.map(async ({ store }, index) =>
      index % 2 ? store.add(jobs) : (await store.add(jobs.toReversed())).reverse(),
    ),
  )
  for (const answer of answers) expect(ids(answer)).toEqual(ids(answers[0]))
  expect(answers.flat().filter(({ created }) => created)).toHaveLength(500)
})

it("a line whose first job is locked as the key frees moves once the lock is gone", async () => {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const worker = await rig.worker()
  const [, second] = await rig.addAll(times(3, () => ({ key: "k" })))
  const first = await worker.claimOne()
  const locker = await clientAt(url, `begin; select from ${schemaOf(url)}.jobs where id = ${second} for update`)
  await worker.settle(succeeded(first))
  expect(await worker.claim()).toEqual([])
  await locker.query("rollback")
  expect(ids(await worker.claim())).toEqual([second])
})

it("a write that Postgres ends to break a deadlock is tried again", async () => {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const id = await rig.add()
  const schema = schemaOf(url)
  await sql(
    url,
    `create sequence ${schema}.tries;
     create function ${schema}.victim() returns trigger language plpgsql as
       'begin if nextval(''tries'') < 3 then raise deadlock_detected; end if; return new; end';
     create trigger victim before update on ${schema}.jobs for each row execute function ${schema}.victim()`,
  )
  expect(await rig.store.cancel([id])).toEqual([id])
  expect(await sql(url, `select last_value::int from ${schema}.tries`)).toEqual([{ last_value: 3 }])
})

it("an add that fails after its commit is not sent again, and later ones do without the notice", async () => {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const [{ source }] = await sql(url, "select pg_get_functiondef($1::regproc) as source", [`${schemaOf(url)}.run`])
  await sql(url, source.replace("pg_notify(_notice[1]", "no_notify(_notice[1]"))
  await expect(rig.add()).rejects.toMatchObject({ reason: "unavailable" })
  expect(await rig.counts()).toEqual({ queued: 1 })
  for (let round = 0; round < 5; round++) await rig.add()
  expect(await rig.counts()).toEqual({ queued: 6 })
})

it("a large exchange that loses half of its answer is repeated without harm", async () => {
  const url = await postgresUrl()
  const proxy = await proxyTo(url)
  const rig = await connectRig(proxy.url)
  const worker = await rig.worker()
  const all = await rig.addAll(times(900))
  const wants = [want(300, "t", { free: 10 })]
  const outcomes = (await worker.exchange({ wants })).claims.map((claim) => succeeded(claim, claim.id))
  void proxy.loseAnswer(/succeed/)
  await expect(worker.exchange({ outcomes, wants })).rejects.toMatchObject({ reason: "unavailable" })
  const { claims } = await worker.exchange({ outcomes, wants, held: [] })
  expect(ids(claims)).toEqual(all.slice(300, 600))
  expect(await rig.counts()).toEqual({ succeeded: 300, running: 300, queued: 300 })
  for (const { id, result } of await rig.store.get(all.slice(0, 300))) expect(result).toBe(id)
})

it("adds that arrive together keep their order, and share commits and notifications", async () => {
  const url = await postgresUrl()
  const [adder, other] = [await connectRig(url), await connectRig(url)]
  const heard = await other.hints()
  await until(async () => (await listeners(url)).length === 1 && heard.length > 0)
  heard.length = 0
  const added = await Promise.all(times(500, () => adder.add({ key: "k" })))
  expect(added).toEqual(times(500, (index) => String(index + 1)))
  const [{ commits }] = await sql(url, `select count(distinct xmin::text)::int as commits from ${schemaOf(url)}.jobs`)
  expect(commits).toBeLessThan(5)
  await until(() => heard.length > 0)
  await nextTurn()
  expect(heard.length).toBeLessThanOrEqual(commits)
})
