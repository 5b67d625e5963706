import type { ErrorDetails } from "../../../services/values/ErrorDetails.js"
import { partsOf } from "../../admin/ErrorParts.js"

/** An error and those inside it. Stacks are folded away. */
export const ErrorChain = ({ error }: { readonly error: ErrorDetails }) => (
  <>
    {partsOf(error).map(({ relation, message, facts, frames }, index) => (
      <div key={index} class={relation ? "error-part inner" : "error-part"}>
        {relation && <span class="soft">{relation}</span>}
        <pre>{message}</pre>
        {facts && <span class="soft">{facts}</span>}
        {frames && (
          <details>
            <summary class="soft">Stack</summary>
            <pre>{frames}</pre>
          </details>
        )}
      </div>
    ))}
  </>
)
