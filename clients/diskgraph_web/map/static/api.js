// Requests to `diskgraph view`, and answers that are kept up to date. The server sets the pace.

const PATIENCE_MS = 60_000;
const RETRY_MS = 500;
const RETRY_REFUSED_MS = 3000; // since each try may leave a failed job

/** A refusal from the server. `code` is one of the service's error codes, or "not_live". */
export class Refusal extends Error {
  /** @param {{code?: string, message: string}} body */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/**
 * Ask a question, and return its answer. Parameters that are null or undefined are left out.
 * @param {string} question
 * @param {Record<string, string | number | null | undefined>} parameters
 * @param {Asking} [asking]
 */
export async function ask(question, parameters, { isUrgent, signal } = {}) {
  const query = new URLSearchParams(isUrgent ? "urgent=1" : "");
  for (const [name, value] of Object.entries(parameters)) {
    if (value !== null && value !== undefined) query.set(name, String(value));
  }
  const response = await fetch(`api/${question}?${query}`, { signal });
  if (response.ok) return response.json();
  const isJson = response.headers.get("content-type") === "application/json";
  throw new Refusal(isJson ? await response.json() : { message: await response.text() });
}

/** @type {typeof ask} Answers null for an id that no disk has, or could have. */
export async function askOfDisk(question, parameters, asking) {
  try {
    return await ask(question, parameters, asking);
  } catch (problem) {
    const code = problem instanceof Refusal && problem.code;
    if (code === "unknown_disk" || code === "invalid_argument") return null;
    throw problem;
  }
}

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Keeps something up to date by running `load`: one run at a time, and again if it fails. */
export class Refresher {
  /** @type {string | null} Why the last run failed, unless the status says so anyway. */
  problem = null;
  #load;
  #isRunning = false;
  #isWanted = false;
  #isUrgent = false;
  #interrupt = () => {};

  /** @param {(asking: Asking) => Promise<void>} load */
  constructor(load) {
    this.#load = load;
  }

  /** Ask for a run. One that the user is waiting for is urgent, and need not wait for its turn. */
  request({ isUrgent = false } = {}) {
    this.#isWanted = true;
    this.#isUrgent ||= isUrgent;
    if (isUrgent) this.#interrupt();
    if (!this.#isRunning) this.#run();
  }

  async #run() {
    this.#isRunning = true;
    while (this.#isWanted) {
      const [isUrgent, abort] = [this.#isUrgent, new AbortController()];
      this.#isWanted = this.#isUrgent = false;
      this.#interrupt = () => isUrgent || abort.abort();
      const timer = setTimeout(() => abort.abort(), PATIENCE_MS);
      try {
        await this.#load({ isUrgent, signal: abort.signal });
        this.problem = null;
      } catch (problem) {
        this.#isWanted = true;
        if (!this.#isUrgent) await this.#waitAfter(problem);
      }
      clearTimeout(timer);
    }
    this.#isRunning = false;
  }

  /** @param {unknown} problem */
  async #waitAfter(problem) {
    const isRefused = problem instanceof Refusal && problem.code && problem.code !== "not_live";
    this.problem = isRefused ? problem.message : null;
    do {
      await new Promise((resolve) => {
        this.#interrupt = () => resolve(null);
        setTimeout(resolve, isRefused ? RETRY_REFUSED_MS : RETRY_MS);
      });
    } while (document.hidden);
  }
}

/**
 * The answer about a subject. It depends on nothing but the subject and the tenant's state.
 * @template Subject, Value
 */
export class Answer extends Refresher {
  /** @type {Value | undefined} Undefined while there is no subject, or no answer about it yet. */
  value;
  /** @type {Subject | undefined} */
  subject;

  /**
   * @param {(subject: Subject, asking: Asking) => Promise<Value>} load
   * @param {() => void} onChange
   */
  constructor(load, onChange) {
    super(async (asking) => {
      const { subject } = this;
      if (subject === undefined) return;
      const value = await load(subject, asking);
      if (subject !== this.subject) return;
      this.value = value;
      onChange();
    });
  }

  /** @param {Subject | undefined} subject */
  about(subject) {
    if (JSON.stringify(subject) === JSON.stringify(this.subject)) return;
    [this.subject, this.value] = [subject, undefined];
    this.request({ isUrgent: true });
  }
}
