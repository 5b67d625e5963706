import { expect } from "vitest"
import { isFinished, stages } from "../../src/services/store/Records.js"
import { checkpoint, HOUR, step, suspended, waitFor } from "./rig.js"

const hasEnded = ({ stage }) => isFinished(stages[stage])

/** What a world knows must be true of its jobs' steps, events, calls and undos. */
export class StepModel {
  /** By job: what its handler has done and been sent. */
  facts = new Map()
  called = new Set()
  /** The jobs as they were at the last check. */
  before = new Map()

  constructor(rig) {
    this.rig = rig
  }

  of(id) {
    if (!this.facts.has(id)) this.facts.set(id, { unread: [], uniques: new Set(), signals: 0, seen: 0, owes: false })
    return this.facts.get(id)
  }

  /** Like a handler, it reads the count of signals as it starts, so that count can be stale when it parks. */
  async started(claim) {
    const facts = this.of(claim.id)
    if (facts.attempt !== undefined) expect(claim.attempt, "a parked attempt goes on").toBe(facts.attempt)
    facts.undoing = claim.undoing
    if (claim.undoing) expect(facts.owes, "only a job with an undoable step undoes").toBe(true)
    facts.seen = (await this.rig.store.journal(claim.id, { steps: false, events: false })).signals
  }

  /** The checkpoints that go with an ending. */
  checkpointsFor(claim, ending) {
    const facts = this.of(claim.id)
    if (ending === "park") return [checkpoint(claim, waitFor("e"))]
    if (ending === "take" && facts.unread.length > 0) return [checkpoint(claim, step("taken"), facts.unread.shift())]
    if (!ending?.startsWith("charge") || claim.undoing) return []
    facts.owes = true
    return [checkpoint(claim, step("charge", { undoable: true }))]
  }

  park(claim, awaits) {
    return suspended(claim, awaits ? { seen: this.of(claim.id).seen } : { awaits, wakeIn: HOUR })
  }

  /** Answers with the checkpoints that go with the outcome. */
  settling(claim, { kind }) {
    const facts = this.of(claim.id)
    if (kind !== "released") facts.attempt = kind === "suspended" ? claim.attempt : undefined
    if (!claim.undoing || kind === "released" || kind === "suspended") return []
    facts.owes = false
    return [checkpoint(claim, step("charge", { kind: "undo" }))]
  }

  retried(id) {
    Object.assign(this.of(id), { attempt: undefined, forced: false })
  }

  async send(job, unique) {
    const facts = this.of(job.id)
    const verdict = facts.uniques.has(unique) ? "duplicate" : hasEnded(job) ? "finished" : "sent"
    expect(await this.rig.send(job.id, "e", { unique })).toBe(verdict)
    if (verdict !== "sent") return
    if (unique !== null) facts.uniques.add(unique)
    facts.signals++
    const { events } = await this.rig.store.journal(job.id, { steps: false, events: true })
    facts.unread.push(events.at(-1).sequence)
    expect(
      events.map(({ sequence }) => sequence),
      "an event stays until it is taken",
    ).toEqual(facts.unread)
  }

  async check(jobs, must) {
    const byId = new Map(jobs.map((each) => [each.id, each]))
    for (const each of jobs) {
      const { id, parent, stage, error } = each
      const justEnded = hasEnded(each) && !(this.before.has(id) && hasEnded(this.before.get(id)))
      if (justEnded && this.called.has(id) && !hasEnded(byId.get(parent))) this.of(parent).signals++
      const { owes, forced } = this.of(id)
      if (!justEnded || stage === "succeeded") continue
      const quotesChild = jobs.some((it) => it.parent === id && it.error && error.message.endsWith(it.error.message))
      const givenUp =
        error.message.endsWith("Undoing was given up.") && !(error.reason === "child-failed" && quotesChild)
      must(owes === givenUp, "no undo is missed unless it was given up", id)
      must(!givenUp || forced || error.message.includes("has lost"), "undoing is given up for a reason", id)
    }
    for (const { id, stage } of jobs) {
      const children = jobs.filter((each) => each.parent === id && !hasEnded(each))
      if (stage === "running" && this.of(id).undoing) must(children.length === 0, "children stop first", id)
      if (stage !== "parked") continue
      const { signals } = await this.rig.store.journal(id, { steps: false, events: false })
      must(signals >= this.of(id).signals, "every signal is counted", id)
      must(signals === this.of(id).seen, "no wake-up is lost", id)
    }
    this.before = byId
  }
}
