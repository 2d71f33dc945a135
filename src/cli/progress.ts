import type { SingleBar } from "cli-progress";
import { requireLibrary } from "../package.js";
import { formatSeconds } from "../request/text.js";
import type { Tally } from "./tally.js";
import type { Terminal } from "./terminal.js";

const BAR_MS = 100;
const LOG_MS = 5000;

/** A bar in a terminal, and now and then a plain line in a log. A run that ends at once shows neither. */
export class Progress {
  #total = 0;
  #isComplete = false;
  #bar?: SingleBar;
  readonly #timer?: NodeJS.Timeout;
  /** The rate is that of the last seconds, since a run's cached part goes far faster than its rest. */
  #samples: { at: number; done: number }[] = [{ at: performance.now(), done: 0 }];

  constructor(
    terminal: Terminal,
    private readonly tally: Tally,
    sharesScreenWithData: boolean,
  ) {
    if (terminal.isQuiet) return;
    const drawsBar = process.stderr.isTTY && !sharesScreenWithData && !process.env.CI && process.env.TERM !== "dumb";
    this.#timer = setInterval(
      () => (drawsBar ? this.#draw() : terminal.say(this.#line())),
      drawsBar ? BAR_MS : LOG_MS,
    ).unref();
    terminal.beforeLine = (): void => this.#hide();
  }

  readonly setTotal = (total: number, isComplete: boolean): void => {
    this.#total = total;
    this.#isComplete = isComplete;
  };

  stop(): void {
    clearInterval(this.#timer);
    this.#hide();
  }

  #line(): string {
    const { done, failed } = this.tally;
    const now = { at: performance.now(), done };
    this.#samples = [...this.#samples.filter((_, at, all) => now.at - (all[at + 1] ?? now).at < 2 * LOG_MS), now];
    const [first = now] = this.#samples;
    const rate = (1000 * (done - first.done)) / Math.max(1, now.at - first.at);
    const parts = [
      `${done}/${this.#total}${this.#isComplete ? "" : "+"}`,
      failed > 0 && `${failed} failed`,
      `${rate.toFixed(rate < 10 ? 1 : 0)}/s`,
    ];
    if (this.#isComplete && rate > 0) parts.push(`${formatSeconds(Math.ceil((this.#total - done) / rate))} left`);
    return parts.filter(Boolean).join(", ");
  }

  #draw(): void {
    const payload = { line: this.#line() };
    const total = Math.max(1, this.#total);
    if (this.#bar) {
      this.#bar.setTotal(total);
      this.#bar.update(this.tally.done, payload);
      return;
    }
    const library: typeof import("cli-progress") = requireLibrary("cli-progress");
    // With `linewrap` the library cuts the line itself, and leaves the terminal's modes alone.
    const options = {
      format: "{bar} {line}",
      barsize: 24,
      clearOnComplete: true,
      linewrap: true,
      gracefulExit: false,
      fps: 20,
    };
    this.#bar = new library.SingleBar(options, library.Presets.shades_classic);
    this.#bar.start(total, this.tally.done, payload);
  }

  #hide(): void {
    this.#bar?.stop();
    this.#bar = undefined;
  }
}
