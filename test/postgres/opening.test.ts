import { inspect } from "node:util"
import * as Effect from "effect/Effect"
import fc from "fast-check"
import pg from "pg"
import { describe, expect, it, onTestFinished } from "vitest"
import { Jobs } from "../../src/index.js"
import { MIGRATION_LOCK } from "../../src/layers/postgres/server/Migrations.js"
import * as Target from "../../src/layers/postgres/server/Target.js"
import { PostgresStore } from "../../src/postgres.js"
import { defineJob, open } from "../../src/promise.js"
import { run, succeeded, times } from "../store/rig.js"
import { emptyDatabase, freshName, postgresUrl, sharedPostgres, sql } from "../support/postgres.js"
import { proxyTo } from "../support/postgres-network.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { connectRig, listeners, startPeer } from "./support.js"

const changed = (url, parts) => Object.assign(new URL(url), parts).href
const failure = (promise) => promise.then(expect.unreachable, (error) => error)
const openLayer = (options) => run(Effect.provide(Jobs.counts(), PostgresStore.layer(options)))

describe("options", () => {
  it("are refused by name, before any connection", async () => {
    const proxy = await proxyTo(await sharedPostgres())
    const { url } = proxy
    const refused = [
      [{}, "url"],
      [{ url, pool: new pg.Pool({ connectionString: url }) }, "url"],
      [{ url: "jobs.db" }, "url"],
      [{ url: 7 }, "url"],
      [{ pool: new pg.Client(url) }, "pool"],
      [{ pool: null }, "pool"],
      [{ url, shema: "jobs" }, "shema"],
      [{ url: `${url}?schema=` }, "schema"],
      ...['a"; drop', "$$", "pg_jobs", "x".repeat(64), 7].map((schema) => [{ url, schema }, "schema"]),
    ]
    for (const [options, option] of refused) {
      expect(await failure(openLayer(options))).toMatchObject({ _tag: "InvalidOption", option })
    }
    expect(proxy.connections()).toBe(0)
  })

  it("give a location or a refusal, without the password, for any URL", () => {
    const piece = fc.constantFrom(..."/?#@:%&=[], \\\né", "%2F", "%00", "7", "host", "schema=", "port=")
    const noise = fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join(""))
    const property = fc.property(noise, noise, noise, (before, after, tail) => {
      const url = `postgres://me:${before}hunter2${after}@db.example.com/app${tail}`
      let shown: string
      try {
        shown = Target.resolve({ url }).location
      } catch (error) {
        expect(error._tag).toBe("InvalidOption")
        shown = error.message
      }
      expect(shown).not.toContain("hunter2")
    })
    fc.assert(property, { seed: 1, numRuns: 2000 })
  })

  it("never show the password", async () => {
    const url = await postgresUrl()
    const { host, password } = new URL(url)
    const proxy = await proxyTo(url)
    void proxy.loseAnswer(/jobscope/)
    const attempts = [
      [changed(url, { password: "hunter2" }), "Check the user and the password"],
      [changed(url, { password: "" }), "asks for a password, and none was given. Put it in the URL or in PGPASSWORD."],
      [`${changed(url, { password: "" })}&password=hunter2`, "Check the user and the password"],
      [changed(url, { pathname: "absent" }), "The database does not exist"],
      [`${url}&sslmode=verify-full`, "SSL"],
      [`${url}&sslrootcert=/absent.pem`, '"/absent.pem" cannot be read'],
      [proxy.url, "is unavailable"],
      [`postgres://me:hunter2@${host}x/db`, "cannot be parsed"],
      ...["/", "?", "#"].map((mark) => [`postgres://${host}${mark}hunter2@${host}/db`, "percent-encoded"]),
    ]
    for (const [given, advice] of attempts) {
      const error = await failure(open(given))
      expect(error.message).toContain(advice)
      expect(inspect(error, { depth: 20, showHidden: true })).not.toMatch(new RegExp(`hunter2|${password || "^$"}`))
    }
    expect((await connectRig(url)).store.location).toBe(changed(url, { password: "" }))
  })
})

describe("a schema", () => {
  it("holds a store of its own, named by the option or else by the URL", async () => {
    const [first, second] = await Promise.all([postgresUrl(), postgresUrl()])
    await (await connectRig(first)).add()
    expect(await openLayer({ url: second })).toMatchObject({ queued: 0 })
    expect(await openLayer({ url: second, schema: schemaOf(first).slice(1, -1) })).toMatchObject({ queued: 1 })
  })

  it("is not created with create: false", async () => {
    const url = await postgresUrl()
    expect(await failure(open(url, { create: false }))).toMatchObject({ reason: "missing" })
    expect(await sql(url, "select to_regnamespace($1) as found", [schemaOf(url)])).toEqual([{ found: null }])
  })

  it("that is dropped while the store is open is missing, which ends a wait for a result", async () => {
    const url = await postgresUrl()
    const jobs = await openQueue(url)
    const { id } = await jobs.add(defineJob("echo"), 1)
    await sql(url, `drop schema ${schemaOf(url)} cascade`)
    for (const attempt of [() => jobs.result(id), () => jobs.cancel(id)]) {
      expect(await failure(attempt())).toMatchObject({ reason: "missing" })
    }
  })

  it("that holds other things is left alone", async () => {
    const url = await postgresUrl()
    await sql(url, `create schema ${schemaOf(url)} create table jobs (mine int)`)
    expect(await failure(open(url))).toMatchObject({ reason: "incompatible" })
    const tables = await sql(url, "select relname from pg_class where relnamespace = $1::regnamespace", [schemaOf(url)])
    expect(tables).toEqual([{ relname: "jobs" }])
  })

  it("is all that a user must own, whatever the user's defaults", async () => {
    const user = freshName()
    const server = await sharedPostgres()
    onTestFinished(() => sql(server, `drop owned by ${user}; drop role ${user}`))
    await sql(
      server,
      `create role ${user} login password 'p/w'; alter role ${user} set default_transaction_isolation = serializable;
       alter role ${user} set search_path = ''; create schema "Own-${user}" authorization ${user}`,
    )
    const url = changed(server, { username: user, password: "p%2Fw", search: `schema=Own-${user}` })
    const rigs = await Promise.all(times(3, () => connectRig(url)))
    await Promise.all(times(30, (index) => rigs[index % 3].add({ key: "k" })))
    const worker = await rigs[0].worker()
    const claims = await worker.claim()
    expect(claims).toHaveLength(1)
    await worker.settle(succeeded(claims[0]))
    expect(await rigs[1].counts()).toEqual({ queued: 29, succeeded: 1 })
  })

  it("of a later release is refused, also by a process that had it open", async () => {
    const url = await postgresUrl()
    const rig = await connectRig(url)
    const [{ source }] = await sql(url, "select pg_get_functiondef($1::regproc) as source", [`${schemaOf(url)}.write`])
    await sql(url, source.replace(/_format < \d+/, "_format < 99").replace(/detail = '\d+'/, "detail = '99'"))
    await sql(url, `update ${schemaOf(url)}.jobscope_format set format = 99`)
    for (const attempt of [() => open(url), () => rig.add()]) {
      expect(await failure(attempt())).toMatchObject({
        reason: "incompatible",
        message: expect.stringMatching(/format 99.*Upgrade/),
      })
    }
  })

  it("is made once by ten processes, though the first is killed in mid-migration", async () => {
    const url = await emptyDatabase()
    // Logical replication refuses changes to a table that has no replica identity.
    await sql(url, "create publication everything for all tables")
    const proxy = await proxyTo(url)
    const uncommitted = proxy.loseRequest(/^Q.{4}commit/s)
    const doomed = startPeer(proxy.url)
    await uncommitted
    const peers = times(9, () => startPeer(url))
    const waiting = `select from pg_locks where classid = ${MIGRATION_LOCK} and not granted
      and database = (select oid from pg_database where datname = current_database())`
    await until(async () => (await sql(url, waiting)).length > 1 || peers[0].heard("ready").length > 0)
    doomed.kill("SIGKILL")
    await Promise.all(peers.map((peer) => peer.ask("add", "count")))
    expect(await sql(url, "select format from jobscope.jobscope_format")).toEqual([{ format: 2 }])
    expect(await peers[0].ask("counts")).toMatchObject({ queued: 9 })
  })
})

describe("connections", () => {
  it("may come from the caller's pool, of any size and with any parsers, which stays open", async () => {
    const url = await postgresUrl()
    const { hostname: host, port, username: user, password, pathname } = new URL(url)
    const types = { getTypeParser: (oid) => (oid === pg.types.builtins.TEXT ? String : () => "parsed") }
    const pool = new pg.Pool({ host, port, user, password, database: pathname.slice(1), max: 1, types })
    onTestFinished(() => pool.end())
    const options = { pool, schema: schemaOf(url).slice(1, -1) }
    await openLayer(options)
    const rig = await connectRig(options)
    const heard = await rig.hints()
    await until(async () => (await listeners(url)).length === 1 && heard.length > 0)
    const [id] = await Promise.all([rig.add(), rig.add()])
    expect(await (await rig.worker()).claimOne()).toMatchObject({ id })
    expect(pool.totalCount).toBe(1)
  })

  it("are all closed with the store", async () => {
    const proxy = await proxyTo(await postgresUrl())
    const jobs = await openQueue(proxy.url)
    const echo = defineJob("echo")
    await jobs.work(echo, (payload) => payload)
    expect(await jobs.result((await jobs.add(echo, 1)).id)).toBe(1)
    expect(proxy.connections()).toBeGreaterThan(1)
    await jobs.close()
    await until(() => proxy.connections() === 0)
  })
})

it("listens for a connection's errors from the moment that a pool lends it", async () => {
  const pool = new pg.Pool({ connectionString: await emptyDatabase() }).on("error", () => {})
  onTestFinished(() => pool.end())
  const listeners = []
  pool.on("acquire", (client) => queueMicrotask(() => listeners.push(client.listenerCount("error"))))
  const jobs = await open(pool)
  await jobs.counts()
  await jobs.close()
  expect(new Set(listeners)).toEqual(new Set([1]))
})

it("takes a wrapped pool whose connect only gives a promise", async () => {
  const pool = new pg.Pool({ connectionString: await emptyDatabase() }).on("error", () => {})
  onTestFinished(() => pool.end())
  const jobs = await open({ totalCount: 0, options: pool.options, connect: () => pool.connect() })
  expect(await jobs.counts()).toMatchObject({ queued: 0 })
  await jobs.close()
})
