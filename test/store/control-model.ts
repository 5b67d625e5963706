import fc from "fast-check"
import { expect } from "vitest"
import { stages } from "../../src/services/store/Records.js"
import { change } from "./cases/deadlines.js"
import { find } from "./cases/finding.js"
import { HOUR, ids } from "./rig.js"

// Times lie between the whole hours by which the model's clock moves, since a store's clock may also tick.
export const controlFields = {
  tags: fc.constantFrom(undefined, undefined, ["p"], ["q", "p"]),
  expires: fc.constantFrom(undefined, undefined, undefined, 1.5 * HOUR),
  uniqueFor: fc.constantFrom(undefined, 2.5 * HOUR),
}

export const changes = fc.constantFrom({ delay: 0 }, { delay: HOUR }, { priority: 2 }, { delay: 0, priority: 0 })

const hoursAgo = fc.constantFrom(0.5, 2.5)
export const filters = fc.record(
  {
    tag: fc.constantFrom("p", "q"),
    state: fc.constantFrom("queued", "running", "succeeded", "cancelled"),
    since: hoursAgo,
    finishedUntil: hoursAgo,
  },
  { requiredKeys: [] },
)

/** What a `World` knows of tags, deadlines, finding and removing. */
export class ControlModel {
  /** The options with which each job was created. */
  given = new Map()
  deadlines = new Map()

  constructor(world) {
    this.world = world
    this.store = world.rig.store
  }

  /** Call before the world has looked again, with the jobs that an add was given and its answer. */
  async added(jobs, added) {
    const now = await this.store.now()
    for (const [index, { type, unique, uniqueFor }] of jobs.entries()) {
      if (uniqueFor === undefined) continue
      const twins = this.world.jobs.filter((it) => it.parent === null && it.type === type && it.unique === unique)
      if (twins.some(({ createdAt }) => createdAt > now - uniqueFor))
        expect(added[index].created, "uniqueFor").toBe(false)
    }
  }

  async started(claim) {
    const before = this.world.jobs.find(({ id }) => id === claim.id)
    if (!this.deadlines.has(claim.id) || before.attempt > claim.spent || claim.undoing) return
    expect(await this.store.now(), "no job starts past its deadline").toBeLessThan(this.deadlines.get(claim.id))
  }

  async reschedule(job, fields) {
    const verdict = await this.store.reschedule(job.id, change(fields))
    if (job.finishedAt !== null) expect(verdict).toBe("finished")
    else if (job.stage === "running" || job.stopping !== null) expect(verdict).toBe("started")
    else if (job.attempt === 0) expect(verdict).toBe("rescheduled")
    if (verdict !== "rescheduled" || fields.delay === undefined) return
    this.world.late.add(job.id)
    this.deadlines.delete(job.id)
    expect((await this.world.rig.get(job.id)).stage === "delayed").toBe(fields.delay > 0)
  }

  async remove(job) {
    const { jobs, accepted, ended } = this.world
    let root = job
    while (root.parent !== null) root = jobs.find(({ id }) => id === root.parent)
    if (root.finishedAt === null) {
      const refusal = job.finishedAt === null ? "unfinished" : "tree-unfinished"
      return expect(await this.store.remove([job.id], 2)).toEqual([refusal])
    }
    const tree = [root.id]
    for (const id of tree) tree.push(...ids(jobs.filter(({ parent }) => parent === id)))
    for (let left = tree.length; left > 0; left -= 2) {
      expect(await this.store.remove([root.id], 2)).toEqual([left > 2 ? "more" : "removed"])
    }
    expect(await this.store.get(tree)).toEqual([])
    for (const id of tree) for (const known of [accepted, ended]) known.delete(id)
  }

  async find({ tag, state, ...ago }, order) {
    const now = await this.store.now()
    const [since, finishedUntil] = [ago.since, ago.finishedUntil].map((hours) => hours && now - hours * HOUR)
    const [type] = this.world.types
    const expected = this.world.jobs
      .filter((job) => job.type === type && (!tag || job.tags.includes(tag)) && (!state || stages[job.stage] === state))
      .filter(
        (job) => job.createdAt >= (since ?? 0) && (!finishedUntil || (job.finishedAt ?? Infinity) < finishedUntil),
      )
      .filter((job) => order !== "finished" || job.finishedAt !== null)
    if (order !== "oldest") expected.reverse()
    if (order === "finished") expected.sort((a, b) => b.finishedAt - a.finishedAt)
    expect(await find(this.world.rig, { type, tag, state, since, finishedUntil }, order)).toEqual(ids(expected))
  }

  check(jobs, must) {
    for (const { id, parent, tags, runAt, finishedAt, error } of jobs) {
      const { tags: own = [], expires } = this.given.get(id)
      const inherited = jobs.find((other) => other.id === parent)?.tags ?? []
      must(String(tags) === String([...new Set([...inherited, ...own])]), "tags are inherited", id)
      if (expires !== undefined && !this.deadlines.has(id)) this.deadlines.set(id, runAt + expires)
      must(
        error?.reason !== "expired" || (finishedAt ?? Infinity) >= this.deadlines.get(id),
        "no job expires early",
        id,
      )
    }
  }
}
