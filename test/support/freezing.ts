import { Effect } from "effect"
import { openQueue, sharedStores } from "./queues.js"

/** A queue that can freeze once, for most of its lease. `seen` has its state at each call of `note`. */
export async function freezing(moreOptions = () => ({})) {
  let state = "running"
  const seen = []
  const freeze = () => {
    if (state !== "running") return
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500)
    state = "frozen"
  }
  const onList = { act: () => {} }
  const replace = ({ exchange, listPage }) => ({
    exchange: (request) =>
      Effect.suspend(() => {
        const asked = state
        return Effect.tap(exchange(request), () => {
          if (asked === "frozen") state = "confirmed"
        })
      }),
    listPage: (...given) => Effect.tap(listPage(...given), () => onList.act()),
  })
  const jobs = await openQueue(await sharedStores[0].location(), { replace, lease: "600ms", ...moreOptions(freeze) })
  return { jobs, freeze, onList, seen, note: () => void seen.push(state) }
}
