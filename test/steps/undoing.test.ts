import { describe, expect, it } from "vitest"
import { openQueue, sharedStores } from "../support/queues.js"
import { aborted, gate } from "../support/waiting.js"
import { flow, holdUntilStopped, killAfter, starter } from "./support.js"

describe.each(sharedStores)("undoing on $name", ({ location }) => {
  const start = starter(location)

  const twoSteps = (events, second) => async (_, job) => {
    await job.step("first", () => "a", { undo: (result) => void events.push(`undo ${result}`) })
    await job.step("second", second, { undo: (result) => void events.push(`undo ${result}`) })
  }

  it("is cancelled, with its undos, when the running step fails after a cancel", async () => {
    const [events, began] = [[], gate()]
    const { jobs, id } = await start(
      twoSteps(events, async ({ signal }) => {
        began.open()
        await aborted(signal)
        throw new Error("gave up")
      }),
    )
    await began.opened
    await jobs.cancel(id)
    expect(await jobs.wait(id)).toMatchObject({ state: "cancelled", error: { reason: "requested" } })
    expect(events).toEqual(["undo a"])
  })

  it("stores no failure and undoes nothing when a shutdown stops a step", async () => {
    const store = await location()
    const [events, began] = [[], gate()]
    const [closing, next] = [await openQueue(store), await openQueue(store)]
    const { id } = await closing.add(flow)
    await closing.work(
      flow,
      twoSteps(events, (step) => holdUntilStopped(began, step).then(() => step.signal.throwIfAborted())),
    )
    await began.opened
    await closing.close({ drain: 0 })
    await next.work(
      flow,
      twoSteps(events, () => "b"),
    )
    await next.result(id)
    expect(await next.steps(id)).toMatchObject([{ name: "first" }, { name: "second", attempt: 1, error: null }])
    expect(events).toEqual([])
  })

  it("undoes a step that succeeds in spite of a cancel", async () => {
    const [events, began] = [[], gate()]
    const { jobs, id } = await start(twoSteps(events, (step) => holdUntilStopped(began, step).then(() => "b")))
    await began.opened
    await jobs.cancel(id)
    expect((await jobs.wait(id)).state).toBe("cancelled")
    expect(events).toEqual(["undo b", "undo a"])
  })

  it("undoes the rest, and none twice, when it is killed in the middle of undoing", async () => {
    const store = await location()
    const { id } = await (await openQueue(store)).add(flow)
    const undone = []
    const handler = async (_, job) => {
      for (const name of ["a", "b", "c"]) await job.step(name, () => name, { undo: (it) => void undone.push(it) })
      throw new Error("too late")
    }
    const end = await killAfter(store, flow, handler, ({ kind }) => kind === "undo", id)
    expect(end).toMatchObject({ state: "failed", attempt: 1, error: { reason: "error", message: "too late" } })
    expect(undone).toEqual(["c", "b", "a"])
  })
})
