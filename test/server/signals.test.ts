import { expect, it, onTestFinished, vi } from "vitest"
import * as Signals from "../../src/programs/Signals.js"

it.each([
  ["npx", "jobscope", 2],
  ["no package manager", undefined, 3],
])("under %s, counts three signals in a row as the right number", (_, script, expected) => {
  vi.stubEnv("npm_lifecycle_script", script)
  onTestFinished(() => void vi.unstubAllEnvs())
  onTestFinished(() => void process.removeAllListeners("SIGUSR2"))
  const heard = []
  Signals.onEach(["SIGUSR2"], (signal) => heard.push(signal))
  for (let n = 0; n < 3; n++) process.emit("SIGUSR2")
  expect(heard).toEqual(Array(expected).fill("SIGUSR2"))
})
