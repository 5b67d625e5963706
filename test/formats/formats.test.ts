import { readdirSync } from "node:fs"
import { join } from "node:path"
import Database from "better-sqlite3"
import { describe, expect, it } from "vitest"
import { defineJob } from "../../src/promise.js"
import { postgresUrl, sql } from "../support/postgres.js"
import { openQueue } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"
import { restore, sample } from "./samples.js"
import { contentsOf, typesFrom } from "./types.mjs"

const formats = readdirSync("test/formats").filter((name) => /^\d+$/.test(name))

describe.each(formats.flatMap((format) => Object.keys(restore).map((kind) => [kind, format])))(
  "a %s store in format %s",
  (kind, format) => {
    it("opens whole, and its work gets finished", async () => {
      const jobs = await openQueue(await restore[kind](format))
      const written = JSON.parse(sample(format, `${kind}.json`))
      expect(Object.values(written.counts)).not.toContain(0)
      expect(await contentsOf(jobs)).toMatchObject(written)

      const stored = (type) => written.jobs.filter((job) => job.type === type)
      const ends = (type) => Promise.all(stored(type).map(({ id }) => jobs.wait(id)))
      const delayed = stored("note").find(({ unique }) => unique === "later")
      expect(await jobs.add("note", "again", { unique: "later" })).toEqual({ id: delayed.id, created: false })
      const [published] = await jobs.publish("news", "published")
      expect(Number(published.id)).toBeGreaterThan(Math.max(...written.jobs.map(({ id }) => id)))
      await jobs.add("keyed", { user: "u1", n: 4 })

      const { parent, ...types } = typesFrom(defineJob)
      const ran = Object.fromEntries(Object.keys(types).map((name) => [name, []]))
      for (const [name, type] of Object.entries(types)) {
        await jobs.work(type, (payload) => ran[name].push(payload) && payload, {
          concurrency: name === "paused" ? 1 : 5,
        })
      }
      const spawner = async (_, job) => [
        await job.spawnMany(types.child, [2, 1, 1]),
        await job.spawn(types.child, 3, { unique: "three" }),
      ]
      await jobs.work(parent, spawner, { finish: (_, __, job) => job.results(types.child) })

      expect((await ends("parent")).map(({ result }) => String(result))).toEqual(["1,1,2,3", "1,1,2,3"])
      expect(await ends("deaf")).toMatchObject([{ state: "cancelled", error: { reason: "requested" } }])
      expect(await ends("rated")).toMatchObject([{ result: "first" }, { result: { user: "u1" } }])
      await until(() => ran.keyed.length === 4)
      expect(ran.keyed.map(({ n }) => n)).toEqual([1, 2, 3, 4])
      expect([ran.paused, ran.patient, ran.deaf]).toEqual([[], [], []])

      await jobs.resume("paused")
      await jobs.retry(stored("flaky")[0].id)
      await ends("paused")
      expect(ran.paused).toEqual(["high", "low"])
      expect(await ends("flaky")).toMatchObject([{ state: "succeeded", attempt: 3 }])
      expect(await jobs.result((await jobs.runNow("leap")).id)).toBe("scheduled")
      await until(async () => {
        const { scheduled, queued, running, waiting } = await jobs.counts()
        return scheduled === 2 && queued + running + waiting === 0
      })
    })
  },
)

it("has a sample of every format from which a store can be upgraded", async () => {
  const [path, url] = [join(tempDir(), "jobs.db"), await postgresUrl()]
  await Promise.all([openQueue(path), openQueue(url)])
  const database = new Database(path)
  const inSqlite = database.pragma("user_version", { simple: true })
  database.close()
  const [{ format }] = await sql(url, `select format from ${new URL(url).searchParams.get("schema")}.jobscope_format`)
  expect(inSqlite).toBe(format)
  expect(formats).toEqual(expect.arrayContaining(Array.from({ length: format - 1 }, (_, index) => String(index + 1))))
})
