// Requests to `diskgraph view`, and the pace at which they are repeated.

const PATIENCE_MS = 25_000; // longer than the server ever waits for a worker
const RETRY_MS = 500;

/** A refusal from the server. `code` is one of the service's error codes, or "not_live". */
export class Refusal extends Error {
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** Ask a question, and return its answer. Parameters that are null or false are left out. */
export async function ask(question, parameters = {}, patienceMs = PATIENCE_MS) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== false);
  const response = await fetch(`api/${question}?${new URLSearchParams(given)}`, {
    signal: AbortSignal.timeout(patienceMs),
  });
  if (response.ok) return response.json();
  const isJson = response.headers.get("content-type") === "application/json";
  throw new Refusal(isJson ? await response.json() : { message: await response.text() });
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Keeps something up to date by running `load`: one run at a time, and again if it fails. */
export class Refresher {
  #load;
  #onProblem;
  #restShare;
  #isRunning = false;
  #isWanted = false;
  #isUrgent = false;
  #endRest = () => {};

  /** After a run, the worker is left in peace for `restShare` times as long as the run took. */
  constructor(load, { restShare, onProblem = () => {} }) {
    this.#load = load;
    this.#restShare = restShare;
    this.#onProblem = onProblem;
  }

  /** Ask for a run. One that the user is waiting for is urgent, and cuts the rest short. */
  request({ isUrgent = false } = {}) {
    this.#isWanted = true;
    this.#isUrgent ||= isUrgent;
    if (isUrgent) this.#endRest();
    if (!this.#isRunning) this.#run();
  }

  async #run() {
    this.#isRunning = true;
    while (this.#isWanted) {
      this.#isWanted = this.#isUrgent = false;
      const began = performance.now();
      try {
        await this.#load();
        this.#onProblem(null);
        if (!this.#isUrgent) await this.#rest(this.#restShare * (performance.now() - began));
      } catch (problem) {
        this.#onProblem(problem);
        this.#isWanted = true;
        await sleep(RETRY_MS);
      }
    }
    this.#isRunning = false;
  }

  #rest(ms) {
    return Promise.race([sleep(ms), new Promise((resolve) => (this.#endRest = resolve))]);
  }
}
