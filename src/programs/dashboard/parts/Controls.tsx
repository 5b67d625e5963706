import * as Actions from "../data/Actions.js"
import type { Job, JobType } from "../data/Wire.js"
import { Button } from "./Basics.js"
import { confirmFirst } from "./Dialog.js"

/** Cancel or retry, whichever the job's state allows. In a row it is an icon; on the job's page it has a key. */
export const Steer = ({ job: { id, state, finishedAt }, row }: { readonly job: Job; readonly row?: boolean }) => {
  if (state === "succeeded") return null
  const [verb, icon, act] =
    finishedAt === null ? (["Cancel", "close", Actions.cancel] as const) : (["Retry", "retry", Actions.retry] as const)
  // Keyed, so that a focused Cancel does not turn into Retry under the finger.
  return row ? (
    <Button key={verb} kind="plain" icon={icon} label={`${verb} job ${id}`} onClick={() => act(id)} />
  ) : (
    <Button
      key={verb}
      kind={verb === "Retry" ? "primary" : "danger"}
      icon={icon}
      hotkey={verb.charAt(0)}
      onClick={() => act(id)}
    >
      {verb}
    </Button>
  )
}

/** Forces the cancel of a job that is being undone. */
export const GiveUpUndoing = ({ id }: { readonly id: string }) => {
  const text = `Job ${id} ends now. What its remaining steps did is not undone, nor is anything in its descendants.`
  return (
    <Button
      kind="danger"
      onClick={() => confirmFirst("Give up undoing?", text, "Give up", () => Actions.giveUpUndoing(id))}
    >
      Give up undoing
    </Button>
  )
}

export const Pause = ({ type: { type, paused }, row }: { readonly type: JobType; readonly row?: boolean }) => {
  const verb = paused ? "Resume" : "Pause"
  return (
    <Button
      kind={row ? "plain" : ""}
      icon={paused ? "play" : "pause"}
      label={`${verb} ${type}`}
      onClick={() => Actions.setPaused(type, !paused)}
    >
      {!row && verb}
    </Button>
  )
}
