import { written } from "../harness/numbers.mjs"
import { trial } from "../harness/processes.mjs"
import { storeNames, withStore } from "../harness/stores.mjs"

const TYPES = 2000
const JOBS = 10_000

/** Time is linear if the rate holds. Quadratic time would cut it to a tenth. */
const LINEAR = 0.7

export const scaling = (kind) => ({
  name: `scaling-${kind}`,
  about: `ten times the types, the concurrent spawns and the perKey, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => {
    const side = (name, count) => () =>
      withStore(kind, (store) => trial(`scaling.${name}`, { store, count: Math.ceil(count * scale) }))
    return {
      "few types": side("types", TYPES / 10),
      "many types": side("types", TYPES),
      "few spawns": side("spawns", JOBS / 10),
      "many spawns": side("spawns", JOBS),
      "small perKey": side("skips", JOBS / 10),
      "large perKey": side("skips", JOBS),
    }
  },
  rows: (figures, scale) => {
    const spawning = {
      work: `${written(JOBS * scale)} concurrent spawns`,
      unit: "/s",
      ours: figures["many spawns"].spawn,
    }
    return [
      {
        work: `From add to result, with ${written(TYPES * scale)} types served`,
        unit: "ms",
        ours: figures["many types"].millis,
        against: "a tenth as many",
        theirs: figures["few types"].millis,
        atMost: 10,
      },
      { ...spawning, against: "a tenth as many", theirs: figures["few spawns"].spawn, atLeast: LINEAR },
      { ...spawning, against: "as many adds", theirs: figures["many spawns"].add, atLeast: 0.25 },
      {
        work: `Add a list under \`whenBusy: "skip"\`, with a \`perKey\` of ${written(JOBS * scale)}`,
        unit: "/s",
        ours: figures["large perKey"].rate,
        against: "a tenth of both",
        theirs: figures["small perKey"].rate,
        atLeast: LINEAR,
      },
    ]
  },
})
