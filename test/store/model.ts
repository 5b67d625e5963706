import fc from "fast-check"
import { expect } from "vitest"
import { isFinished, noCounts, stages } from "../../src/services/store/Records.js"
import { declaration } from "./cases/groups.js"
import { ControlModel, changes, controlFields, filters } from "./control-model.js"
import { failed, HOUR, ids, job, released, served, succeeded, undone, want } from "./rig.js"
import { StepModel } from "./step-model.js"

const LEASE = 1000 * HOUR
const policies = [
  { perKey: 1, limits: {} },
  { perKey: 2, limits: { limit: 2 } },
  { perKey: 2, limits: { rate: { starts: 3, window: 2 * HOUR }, keyRate: { starts: 1, window: 2 * HOUR } } },
]
const holding = ["backoff", "sleeping", "parked", "throttled", "suspect", "ready", "running", "stopping"]

const shape = fc.record({
  type: fc.constantFrom(0, 0, 1, 2),
  key: fc.constantFrom(null, "a", "a", "b"),
  whenBusy: fc.constantFrom("queue", "queue", "queue", "skip", "reject", "replace"),
  delay: fc.constantFrom(0, 0, 0, HOUR),
  priority: fc.constantFrom(0, 0, 1),
  unique: fc.constantFrom(null, null, null, "x", "y"),
  onChildFailure: fc.constantFrom("fail", "collect"),
  called: fc.boolean(),
  ...controlFields,
})
const shapes = fc.array(shape, { minLength: 1, maxLength: 4 })
const pick = fc.nat(99)
const ending = fc.constantFrom(
  ...["succeed", "succeed", "finish", "fail", "backoff", "release", "go on"],
  ...["sleep", "park", "park", "take", "charge", "charge and succeed", "charge and fail"],
)
const action = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) })

/** Lists of `[method of World, ...arguments]`. */
export const histories = fc.array(
  fc.oneof(
    action(4, "add", shapes),
    action(8, "exchange", pick, fc.array(ending, { maxLength: 4 }), fc.nat(3)),
    action(4, "spawn", pick, shapes),
    action(2, "cancel", pick, fc.constantFrom(false, false, true)),
    action(2, "send", pick, fc.constantFrom(null, "x")),
    action(2, "retry", pick),
    action(2, "regroup", fc.nat(2), fc.constantFrom("g", "g", "g", "h", undefined)),
    action(1, "pause", fc.nat(2), fc.constantFrom(0, 1, 3, Infinity)),
    action(1, "reschedule", pick, changes),
    action(1, "remove", pick),
    action(1, "expire"),
    action(2, "find", filters, fc.constantFrom("newest", "oldest", "finished")),
    action(1, "lose", pick),
    action(1, "leave", pick),
    action(2, "wait", fc.integer({ min: 1, max: 3 })),
  ),
  { minLength: 10, maxLength: 50, size: "max" },
)

const outcomeOf = (claim, ending, steps) =>
  ({
    succeed: claim.undoing ? undone(claim) : succeeded(claim, claim.id),
    finish: succeeded(claim, claim.id, !claim.finishing),
    fail: failed(claim),
    backoff: failed(claim, HOUR),
    release: released(claim),
    sleep: steps.park(claim, false),
    park: steps.park(claim, true),
  })[ending?.replace("charge and ", "")]

/** Two workers and a client, and what they know must be true. Its types are its own, so worlds can share a store. */
export class World {
  now = 0
  accepted = new Set()
  starts = []
  /** Finished jobs as first seen: only a retry may change one. */
  ended = new Map()
  /** Jobs that may rightly start after younger ones of their key. */
  late = new Set()
  jobs = []
  groups = new Map()
  /** Jobs that may have kept their key when their type's group changed. */
  excused = new Set()
  pausedUntil = new Map()

  constructor(rig, name) {
    this.rig = rig
    this.steps = new StepModel(rig)
    this.control = new ControlModel(this)
    this.types = policies.map((_, index) => `${name}-${index}`)
  }

  async play(history) {
    this.workers = [await this.join(), await this.join()]
    for (const [name, ...args] of history) {
      await this[name](...args)
      await this.check()
    }
    await this.drain()
  }

  async join() {
    const types = policies.map(({ limits }, index) => served({ type: this.types[index], ...limits }))
    return { ...(await this.rig.worker({ lease: LEASE, types })), held: [] }
  }

  policyOf(type) {
    return policies[this.types.indexOf(type)]
  }

  membersOf(type) {
    const group = this.groups.get(type)
    return this.types.filter((other) => other === type || (group !== undefined && this.groups.get(other) === group))
  }

  /** No two types set the same kind of limit. */
  limitsOf(type) {
    return Object.assign({}, ...this.membersOf(type).map((member) => this.policyOf(member).limits))
  }

  async regroup(index, name) {
    const group = name && `${this.types[0]} ${name}`
    this.groups.set(this.types[index], group)
    await this.rig.store.declare(declaration(this.types[index], group))
    for (const { id, attempt, parent } of this.jobs) if (attempt > 0 || parent !== null) this.excused.add(id)
  }

  /** Zero hours resumes. */
  async pause(index, hours) {
    const type = this.types[index]
    await this.rig.store.setPaused(type, hours > 0, hours === Infinity ? undefined : hours * HOUR)
    this.pausedUntil.set(type, hours && Math.max(this.pausedUntil.get(type) ?? 0, this.now + hours * HOUR))
  }

  newJob({ type, ...fields }) {
    const whenBusy = fields.key === null ? "queue" : fields.whenBusy
    const uniqueFor = fields.unique === null ? undefined : fields.uniqueFor
    return job({ ...fields, whenBusy, uniqueFor, type: this.types[type], perKey: policies[type].perKey })
  }

  accept(added, jobs) {
    for (const [index, id] of added.entries()) {
      if (!this.accepted.has(id) && jobs[index].delay > 0) this.late.add(id)
      if (!this.accepted.has(id) && jobs[index].called) this.steps.called.add(id)
      if (!this.accepted.has(id)) this.control.given.set(id, jobs[index])
      this.accepted.add(id)
    }
  }

  async add(shapes) {
    const jobs = shapes.map((each) => ({ ...each, called: false }))
    const answer = await this.rig.store.add(jobs.map((each) => this.newJob(each))).catch((error) => error)
    if (Array.isArray(answer))
      await this.control.added(
        jobs.map((each) => this.newJob(each)),
        answer,
      )
    if (Array.isArray(answer)) this.accept(ids(answer), jobs)
    else expect(answer._tag).toBe("Busy")
  }

  async spawn(pick, jobs) {
    const running = this.workers.flatMap((worker) => worker.held.map((claim) => [worker, claim]))
    const [worker, claim] = running[pick % running.length] ?? []
    if (claim === undefined || claim.finishing) return
    const children = jobs.map((each) => this.newJob(each))
    const spawning = worker.spawn(claim, children)
    const parent = this.jobs.find(({ id }) => id === claim.id)
    if (claim.undoing) expect((await spawning.catch(() => [])).filter(({ created }) => created)).toEqual([])
    else if (parent.stopping !== null) await expect(spawning).rejects.toMatchObject({ reason: "fenced" })
    else if (children.some((child) => this.needsCallersKey(child, parent))) {
      await expect(spawning).rejects.toMatchObject({ option: "key" })
    } else this.accept(await spawning, jobs)
  }

  needsCallersKey({ type, key, called }, parent) {
    if (key === null || parent === undefined) return false
    if (called && this.membersOf(type).includes(parent.type) && parent.key === key) return true
    const above = this.jobs.find(({ id }) => id === parent.parent)
    return this.needsCallersKey({ type, key, called: this.steps.called.has(parent.id) }, above)
  }

  async send(pick, unique) {
    const parked = this.jobs.filter(({ stage }) => stage === "parked" || stage === "running")
    const candidates = pick % 2 === 0 && parked.length > 0 ? parked : this.jobs
    const chosen = candidates[(pick >> 1) % candidates.length]
    if (chosen) await this.steps.send(chosen, unique)
  }

  async exchange(pick, endings, room) {
    const worker = this.workers[pick % 2]
    const outcomes = []
    const checkpoints = worker.held.flatMap((claim, index) => {
      const written = this.steps.checkpointsFor(claim, endings[index])
      const outcome = outcomeOf(claim, endings[index], this.steps)
      if (outcome === undefined) return written
      outcomes.push(outcome)
      return [...written, ...this.steps.settling(claim, outcome)]
    })
    worker.held = worker.held.filter(({ id }) => !ids(outcomes).includes(id))
    const acceptSuspect = !worker.held.some(({ suspect }) => suspect)
    const wants = this.types.map((type) => want(room, type))
    const { lost, claims } = await worker.exchange({ renew: LEASE, checkpoints, outcomes, wants, acceptSuspect })
    expect(lost).toBe(false)
    if (claims.some(({ suspect }) => suspect)) expect([acceptSuspect, claims.length]).toEqual([true, 1])
    for (const claim of claims) this.started(claim)
    for (const claim of claims) await this.steps.started(claim)
    for (const claim of claims) await this.control.started(claim)
    worker.held.push(...claims)
    for (const { type } of claims) {
      const running = this.workers
        .flatMap(({ held }) => held)
        .filter((claim) => this.membersOf(type).includes(claim.type))
      expect(running.length, "limit").toBeLessThanOrEqual(this.limitsOf(type).limit ?? Infinity)
    }
    return outcomes.length + claims.length
  }

  started(claim) {
    const { perKey } = this.policyOf(claim.type)
    const limits = this.limitsOf(claim.type)
    const ofGroup = this.starts.filter(({ type }) => this.membersOf(claim.type).includes(type))
    const ofKey = ofGroup.filter(({ key }) => key !== null && key === claim.key)
    const within = (starts, { window }) => starts.filter(({ at, rated }) => rated && at > this.now - window).length
    expect(this.pausedUntil.get(claim.type) ?? 0, "pause").toBeLessThanOrEqual(this.now)
    if (limits.rate) expect(within(ofGroup, limits.rate), "rate").toBeLessThan(limits.rate.starts)
    if (limits.keyRate) expect(within(ofKey, limits.keyRate), "keyRate").toBeLessThan(limits.keyRate.starts)
    if (claim.finishing || claim.undoing) this.late.add(claim.id)
    if (perKey === 1 && !this.late.has(claim.id)) {
      expect(
        ofKey.filter(({ id, type }) => type === claim.type && Number(id) > Number(claim.id)),
        "order within a key",
      ).toEqual([])
    }
    this.starts.push({ ...claim, at: this.now, rated: limits.rate !== undefined })
  }

  async cancel(pick, force) {
    const chosen = this.jobs[pick % this.jobs.length]
    if (chosen === undefined) return
    expect(await this.rig.store.cancel([chosen.id], force)).toEqual(this.ended.has(chosen.id) ? [] : [chosen.id])
    const tree = force ? [chosen.id] : []
    for (const id of tree) {
      this.steps.of(id).forced = true
      tree.push(...ids(this.jobs.filter(({ parent }) => parent === id)))
    }
  }

  async retry(pick) {
    const candidates = this.jobs.filter(({ stage }) => stage === "failed" || stage === "cancelled")
    const chosen = candidates[pick % candidates.length]
    if (chosen === undefined || (await this.rig.store.retry([chosen.id]))[0] !== "retried") return
    const leavesTree = this.jobs.some(({ id, stage }) => id === chosen.parent && stage === "succeeded")
    expect((await this.rig.get(chosen.id)).parent).toBe(leavesTree ? null : chosen.parent)
    const revived = [chosen.id]
    for (const id of revived) {
      this.ended.delete(id)
      this.steps.retried(id)
      this.control.deadlines.delete(id)
      this.late.add(id)
      revived.push(...ids(candidates.filter(({ parent }) => parent === id)))
    }
  }

  async reschedule(pick, change) {
    if (this.jobs.length > 0) await this.control.reschedule(this.jobs[pick % this.jobs.length], change)
  }

  async remove(pick) {
    if (this.jobs.length > 0) await this.control.remove(this.jobs[pick % this.jobs.length])
  }

  expire() {
    return this.rig.store.expire(100)
  }

  find(filter, order) {
    return this.control.find(filter, order)
  }

  async lose(pick) {
    const worker = this.workers[pick % 2]
    await worker.exchange({ renew: HOUR })
    await this.wait(2)
    expect(await this.rig.store.recover()).toBe(worker.held.length)
    expect((await worker.exchange({ outcomes: worker.held.map((claim) => succeeded(claim)) })).lost).toBe(true)
    this.workers[pick % 2] = await this.join()
  }

  async leave(pick) {
    await this.rig.store.leave(this.workers[pick % 2].id)
    this.workers[pick % 2] = await this.join()
  }

  async wait(hours) {
    this.now += hours * HOUR
    await this.rig.advance(hours * HOUR)
    await this.rig.store.prune(100)
  }

  async check() {
    const jobs = (await this.rig.store.get([...this.accepted])).toSorted((a, b) => a.id - b.id)
    this.jobs = jobs
    const byId = new Map(jobs.map((each) => [each.id, each]))
    const alive = jobs.filter(({ stage }) => !isFinished(stages[stage]))
    const running = alive.filter(({ stage }) => stage === "running")
    const broken = []
    const must = (holds, rule, id) => holds || broken.push(`${rule}: ${JSON.stringify(byId.get(id) ?? id)}`)

    for (const id of this.accepted) must(byId.has(id), "no job is lost", id)
    const held = this.workers.flatMap((worker) => worker.held.map(({ id }) => `${id} on ${worker.id}`))
    expect(running.map(({ id, worker }) => `${id} on ${worker}`).sort()).toEqual(held.sort())
    for (const each of jobs) {
      const text = JSON.stringify(each)
      must((this.ended.get(each.id) ?? text) === text, "an outcome is final", each.id)
      if (!alive.includes(each)) this.ended.set(each.id, text)
      must(each.result === (each.stage === "succeeded" ? each.id : null), "a job has its own result", each.id)
      const failedChild = jobs.some(
        (it) => it.parent === each.id && it.stage !== "succeeded" && !this.steps.called.has(it.id),
      )
      must(each.error?.reason !== "child-failed" || failedChild, "child-failed has a cause", each.id)
    }
    for (const { id, type, key, stage, parent, unique, stopping } of alive) {
      const { perKey } = this.policyOf(type)
      const ofKey = alive.filter(
        (other) => this.membersOf(type).includes(other.type) && other.key === key && key !== null,
      )
      const holders = ofKey.filter((other) => holding.includes(other.stage))
      const admitted = holders.filter(
        (other) => other.stage !== "stopping" && this.policyOf(other.type).perKey <= perKey,
      )
      must(admitted.filter((other) => other.type === type).length <= perKey, "perKey holds", id)
      must(admitted.filter((other) => !this.excused.has(other.id)).length <= perKey, "perKey holds in a group", id)
      must(
        ofKey.find((other) => other.stage === "blocked")?.id !== id || holders.length >= perKey,
        "a free key is handed on",
        id,
      )
      must(parent === null || alive.includes(byId.get(parent)), "no child outlives its parent", id)
      must(parent === null || !byId.get(parent).stopping || stopping !== null, "a stop reaches all children", id)
      const waitsForChildren = stage === "waiting" || stage === "stopping"
      must(!waitsForChildren || alive.some((other) => other.parent === id), "it waits for someone", id)
      const twins = alive.filter((other) => other.parent === null && other.type === type && other.unique === unique)
      must(unique === null || twins.length <= 1, "unique holds", id)
    }
    await this.steps.check(jobs, must)
    this.control.check(jobs, must)
    expect(broken, broken.join("\n")).toEqual([])
  }

  async checkCounts() {
    for (const { type, counts } of (await this.rig.store.types()).filter((each) => this.types.includes(each.type))) {
      const expected = noCounts()
      for (const each of this.jobs) if (each.type === type) expected[stages[each.stage]]++
      expect(counts, type).toEqual(expected)
    }
  }

  /** Lets everything succeed: every job must end, and leave every key free. */
  async drain() {
    await this.checkCounts()
    for (const index of this.types.keys()) await this.pause(index, 0)
    const all = Array(1000).fill("succeed")
    for (let idle = 0; this.ended.size < this.accepted.size; ) {
      for (const each of this.jobs) if (each.stage === "parked") await this.steps.send(each, null)
      await this.expire()
      const moved = (await this.exchange(0, all, 50)) + (await this.exchange(1, all, 50))
      idle = moved > 0 ? 0 : idle + 1
      await this.check()
      expect(idle, `stuck: ${JSON.stringify(this.jobs.filter(({ id }) => !this.ended.has(id)))}`).toBeLessThan(3)
      if (moved === 0) await this.wait(2)
    }
    await this.checkCounts()
    for (const index of this.types.keys()) await this.regroup(index, undefined)
    const probes = this.types.flatMap((type) => ["a", "b"].map((key) => ({ type, key, whenBusy: "reject" })))
    const added = await this.rig.addAll(probes)
    expect(await this.rig.stages(...added)).toEqual(probes.map(() => "ready"))
    for (const worker of this.workers) await this.rig.store.leave(worker.id)
  }
}
