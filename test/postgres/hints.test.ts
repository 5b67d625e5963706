import { afterEach, describe, expect, it, vi } from "vitest"
import { Waking } from "../../src/layers/postgres/hints/Waking.js"
import { typeId, unpackChanges } from "../../src/layers/postgres/wire/Changes.js"
import { defineJob } from "../../src/promise.js"
import { job, served, succeeded, times } from "../store/rig.js"
import { postgresUrl } from "../support/postgres.js"
import { openQueue } from "../support/queues.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig } from "./support.js"

/** A process that serves the type "mine", and counts how often it is woken. */
async function watch(url, other) {
  const rig = await connectRig(url)
  const worker = await rig.worker({ types: [served({ type: "mine" })] })
  const heard = await rig.hints()
  const wakes = () => heard.filter(({ kind }) => kind === "work").length
  await until(wakes, "the hint that follows connecting")
  return {
    worker,
    woken: async (change) => {
      heard.length = 0
      await change()
      await until(wakes, "a hint at work")
    },
    /** Hints arrive in order, so one that a later end causes shows that none is still on its way. */
    unmoved: async (change) => {
      heard.length = 0
      await change()
      const id = await other.add({ type: "theirs" })
      await other.store.cancel([id])
      await until(() => heard.some(({ ids }) => ids?.includes(id)), "the hint at an end")
      expect(wakes()).toBe(0)
    },
  }
}

it("a hint wakes only the processes that serve its type, however the job was added", async () => {
  const url = await postgresUrl()
  const jobs = await openQueue(url)
  for (const name of ["mine", "theirs"]) await jobs.declare(defineJob(name))
  const other = await connectRig(url)
  const client = await clientAt(url, "select")
  const { woken, unmoved } = await watch(url, other)
  const ways = [
    (type) => other.add({ type }),
    (type) => other.addAll(times(50, () => ({ type }))),
    (type) => other.add({ type, key: "k" }),
    async (type) => other.send(await other.add({ type })),
    (type) => client.query(`select ${schemaOf(url)}.add($1)`, [type]),
    async (type) => {
      await client.query("begin")
      await other.store.add([job({ type })], client)
      await client.query("commit")
    },
  ]
  for (const add of ways) await unmoved(() => add("theirs"))
  for (const add of ways) await woken(() => add("mine"))
})

it("an end wakes the other types of its group, for its key and for its room under a limit", async () => {
  const url = await postgresUrl()
  const other = await connectRig(url)
  for (const type of ["mine", "member"]) await other.store.joinGroup(type, "group")
  await other.addAll([{ type: "member", key: "k" }, { type: "mine", key: "k" }, { type: "member" }])
  const { woken, unmoved } = await watch(url, other)
  const holder = await other.worker({ types: [served({ type: "member" })] })
  const [keyed, plain] = await holder.claim(2, "member")
  await unmoved(() => {})
  await woken(() => holder.settle(succeeded(keyed)))
  await other.worker({ types: [served({ type: "member", limit: 1 })] })
  await woken(() => holder.settle(succeeded(plain)))
})

it("a process that takes the only job of a type with many processes spares the others their exchange", async () => {
  const url = await postgresUrl()
  const other = await connectRig(url)
  await (await openQueue(url)).declare(defineJob("mine"))
  const client = await clientAt(url, "select")
  const { worker, woken } = await watch(url, other)
  for (const _ of times(3)) await other.worker({ types: [served({ type: "mine" })] })
  const heard = await other.hints()
  await until(() => heard.length, "the hint that follows connecting")
  const [hint, taken] = [vi.spyOn(Waking.prototype, "hint"), vi.spyOn(Waking.prototype, "taken")]
  const bySql = () => client.query(`select ${schemaOf(url)}.add('mine')`)
  for (const add of [() => other.add({ type: "mine" }), bySql, bySql]) {
    await woken(add)
    const [, token] = hint.mock.calls.findLast(([woken, token]) => token && woken.includes(typeId("mine")))
    expect(await worker.claim(2, "mine")).toHaveLength(1)
    await until(() => taken.mock.lastCall?.[1] === token, "the news that it was taken")
  }
  expect(taken.mock.calls.map(([type]) => type)).toEqual(times(3, () => typeId("mine")))
  expect(new Set(taken.mock.calls.map(([, token]) => token)).size).toBe(3)
})

it("a notification that is not understood wakes everyone", () => {
  for (const text of ["", "hello", "1,x 5"]) expect(unpackChanges(text).woken).toEqual(["1"])
})

describe("a process that a hint has brought nothing", () => {
  const [id, second] = [typeId("t"), typeId("u")]
  const missed = (processes) => {
    vi.useFakeTimers()
    vi.spyOn(Math, "random").mockReturnValue(0.5)
    const [wake, announce] = [vi.fn(), vi.fn()]
    const waking = new Waking(wake, announce)
    const exchange = (claims, answer = {}) => {
      const request = { worker: "1", types: null, wants: [{ type: "t", free: 2 }] }
      waking.answered(waking.exchanging(request), request, { claims, processes, ...answer })
    }
    waking.exchanging({ worker: "1", types: [served(), served({ type: "u" })] })
    for (const type of [id, second]) {
      waking.hint([type], "first")
      exchange([])
    }
    wake.mockClear()
    return { wake, announce, waking, exchange }
  }

  it("waits after the next, for longer the more processes there are, until it gets a job", () => {
    for (const [processes, wait] of [
      [4, 8],
      [16, 56],
      [1000, 250],
    ]) {
      const { wake, waking, exchange } = missed(processes)
      waking.hint([id], "a")
      vi.advanceTimersByTime(wait - 1)
      waking.hint([id], "b")
      expect(wake).not.toHaveBeenCalled()
      vi.advanceTimersByTime(1)
      expect(wake).toHaveBeenCalledOnce()
      exchange([{ type: "t", ids: [1] }])
      waking.hint([id], "c")
      expect(wake).toHaveBeenCalledTimes(2)
    }
  })

  it("does not wait for an urgent hint, for its own commit, or as one of two", () => {
    for (const [processes, woken, token] of [
      [64, `-${id}`, "a"],
      [64, "1", "a"],
      [64, id, undefined],
      [2, id, "a"],
    ]) {
      const { wake, waking } = missed(processes)
      waking.hint([woken], token)
      expect(wake).toHaveBeenCalledOnce()
    }
  })

  it.each([
    ["stops waiting once its last hint has been taken", [id, id], 0],
    ["goes on waiting for a later hint", [id, id, id], 1],
    ["goes on waiting for another type", [second, id], 1],
  ])("%s", (_, hints, wakes) => {
    const { wake, waking } = missed(64)
    for (const [index, type] of hints.entries()) waking.hint([type], `hint${index}`)
    waking.taken(id, "hint1")
    vi.runAllTimers()
    expect(wake).toHaveBeenCalledTimes(wakes)
  })

  it.each([
    ["has a slot left", { ids: [1] }, {}, [[id, "a"]]],
    ["has no slot left", { ids: [1, 2] }, {}, []],
    ["got a suspect, which is claimed alone", { ids: [1], suspect: true }, {}, []],
    ["knows of a job that is due soon", { ids: [1] }, { wakeIn: 999 }, []],
    ["is one of three", { ids: [1] }, { processes: 3 }, []],
  ])("says only what is certain when it gets a job and %s", (_, claimed, answer, announced) => {
    const { announce, waking, exchange } = missed(64)
    waking.hint([id], "a")
    exchange([{ type: "t", ...claimed }], answer)
    expect(announce.mock.calls).toEqual(announced)
  })
})

afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})
