import pg from "pg"
import { expect, it, onTestFinished } from "vitest"
import { failed, HOUR, succeeded, suspended, times, want } from "../store/rig.js"
import { privatePostgres, sql } from "../support/postgres.js"
import { clientAt, connectRig } from "./support.js"

// Cost is counted in pages read, which no load on the machine can change. The server is private, since a transaction
// that another test holds open would keep dead rows alive.

/** A store on one connection, so that plans made for empty tables are kept, with the pages that `work` reads. */
async function meteredRig(url, schema) {
  const pool = new pg.Pool({ connectionString: url, max: 1 })
  onTestFinished(() => pool.end())
  const rig = await connectRig({ pool, schema })
  await pool.query(`vacuum analyze ${schema}.jobs`)
  const pages = async () => {
    await pool.query("select pg_stat_force_next_flush()")
    const { rows } = await pool.query(
      `select sum(pg_stat_get_blocks_fetched(oid))::int as pages from pg_class
       where relnamespace = $1::regnamespace and relname ~ '^(jobs|members)'`,
      [schema],
    )
    return rows[0].pages
  }
  const cost = async (work) => {
    const before = await pages()
    await work()
    return (await pages()) - before
  }
  return { ...rig, cost }
}

async function drain(worker, type = "t") {
  for (let claims = await worker.claim(1000, type); claims.length > 0; ) {
    const outcomes = claims.map((claim) => succeeded(claim))
    claims = (await worker.exchange({ outcomes, wants: [want(1000, type)] })).claims
  }
}

async function flatCosts(url) {
  const rig = await meteredRig(url, "flat")
  const worker = await rig.worker()
  const round = async () => {
    const [id] = await rig.addAll([{}, { key: "k" }, { key: "k" }, { priority: 1, unique: "u" }, { key: "busy" }])
    await rig.add({ key: "r", whenBusy: "replace" })
    const [first, ...others] = await worker.claim(10)
    await worker.spawn(first, [{}])
    await worker.settle(failed(first), ...others.map((claim) => succeeded(claim)))
    await drain(worker)
    for (const filter of [
      {},
      { state: "failed" },
      { key: "k" },
      { parent: first.id },
      { type: "t", state: "queued" },
    ]) {
      await rig.list({ ...filter, order: "newest", limit: 1 })
    }
    await Promise.all([rig.store.types(), rig.store.inspect(id), rig.store.workers(), rig.store.prune(10)])
  }
  await rig.add({ key: "busy" })
  await worker.claim()
  await round()
  const small = await rig.cost(round)
  await rig.addAll(times(8000))
  const parking = await worker.claim(4000)
  await worker.settle(...parking.map((claim, n) => suspended(claim, { wakeIn: n % 2 ? HOUR : null })))
  await drain(worker)
  await rig.addAll(times(8000, () => ({ key: "busy" })))
  await rig.addAll(times(8000, () => ({ delay: HOUR })))
  await round()
  // Indexes that were one page are now two deep.
  expect(await rig.cost(round)).toBeLessThan(small * 2.5)
  expect(await rig.cost(() => worker.claim())).toBeLessThan(25)

  // Looking for what runs does not read the backlog, even when a later job has overtaken it.
  const running = () => Promise.all([rig.store.workers(), rig.list({ state: "running" })])
  await running()
  const alone = await rig.cost(running)
  await rig.addAll([...times(4000), { priority: 1 }])
  await worker.claim(2)
  expect(await rig.cost(running)).toBeLessThan(alone + 30)
}

async function linearTrees(url) {
  const rig = await meteredRig(url, "trees")
  const worker = await rig.worker()
  const tree = (size, end) => async () => {
    const root = await rig.add()
    const claim = await worker.claimOne()
    await worker.spawn(claim, times(size))
    await worker.settle(succeeded(claim))
    await (end === "cancelled" ? rig.store.cancel([root]) : drain(worker))
    expect(await rig.stages(root)).toEqual([end])
  }
  await tree(500, "cancelled")()
  for (const end of ["cancelled", "succeeded"]) {
    const small = await rig.cost(tree(500, end))
    expect(await rig.cost(tree(4000, end))).toBeLessThan(small * 8 * 1.5)
  }
}

async function levelSize(url) {
  const rig = await meteredRig(url, "churn")
  const worker = await rig.worker()
  let rounds = 0
  const churn = async () => {
    rounds++
    await rig.addAll(times(1000, (index) => ({ keep: 0, key: index % 4 ? null : `${rounds} ${index}` })))
    await drain(worker)
    while (await rig.store.prune(500));
    await sql(url, "vacuum")
    const size = "select sum(pg_relation_size(oid))::int from pg_class where relnamespace = 'churn'::regnamespace"
    return (await sql(url, size))[0].sum
  }
  const idle = () => rig.cost(() => worker.claim())
  await churn()
  const usual = await idle()
  const old = await clientAt(url, "begin isolation level repeatable read; select from churn.jobs")
  for (let round = 0; round < 3; round++) await churn()
  await old.query("commit")
  for (let round = 0; round < 2; round++) await churn()
  const settled = await churn()
  for (let round = 0; round < 3; round++) await churn()
  expect(await churn()).toBeLessThan(settled * 1.05)
  expect(await idle()).toBeLessThanOrEqual(usual + 5)
  expect(await rig.counts()).toEqual({})
}

it("costs stay flat as jobs pile up, trees are linear, and size levels off under churn", async () => {
  const { url } = await privatePostgres({ autovacuum: "off" })
  await flatCosts(url)
  await linearTrees(url)
  await levelSize(url)
}, 120_000)
