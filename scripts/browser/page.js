// Takes each viewer of the plan through its steps, and posts the reports.

import { players } from "./players.js";

/**
 * @typedef {{play?: number | "end", seek?: number, height?: number, pause?: number}} Step
 * @typedef {{player: string, url: string, steps?: Step[], config?: object, rate?: number, delay?: number}} Plan
 */

/** @type {(seconds: number) => Promise<void>} */
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

class Viewer {
  video = document.body.appendChild(document.createElement("video"));
  /** @type {import("./players.js").Player | undefined} */
  player;
  /** Seconds of media that have played, without what was skipped. */
  played = 0;
  report = { error: null, warnings: [], startup: null, stalls: 0, stalled: 0, levels: [], steps: [], samples: [] };

  /** @param {Plan} plan @param {number} timeout */
  constructor(plan, timeout) {
    Object.assign(this, { plan, timeout });
  }

  /** @returns {number} Seconds since the player was given its URL. */
  now() {
    return (performance.now() - this.began) / 1000;
  }

  /** @param {string} what @param {() => boolean} condition */
  async until(what, condition) {
    while (!condition()) {
      if (this.report.error) throw new Error(this.report.error);
      if (this.now() > this.timeout) throw new Error(`timed out waiting for ${what} at ${this.video.currentTime}`);
      await sleep(0.01);
    }
  }

  /** @returns {object} */
  sample() {
    const { currentTime: position, buffered, videoHeight: height } = this.video;
    let buffer = 0;
    for (let index = 0; index < buffered.length; index++) {
      if (buffered.start(index) <= position) buffer = Math.max(0, buffered.end(index) - position);
    }
    const date = this.player.playingDate();
    const frames = this.video.getVideoPlaybackQuality().totalVideoFrames;
    return { time: this.now(), position, buffer, height, frames, latency: date && (Date.now() - date) / 1000 };
  }

  /** @returns {number[]} The colour of the picture's middle. A page may read it only if CORS allows. */
  colour() {
    const canvas = new OffscreenCanvas(9, 9).getContext("2d");
    canvas.drawImage(this.video, 0, 0, 9, 9);
    return [...canvas.getImageData(4, 4, 1, 1).data.slice(0, 3)];
  }

  /** Counts played time and stalls. Waiting to start, or after a seek, is no stall. */
  watch() {
    const { video, report } = this;
    let [last, stalledAt] = [null, null];
    this.endStall = () => {
      if (stalledAt !== null) report.stalled += this.now() - stalledAt;
      stalledAt = null;
    };
    video.onplaying = () => {
      report.startup ??= this.now();
      last ??= video.currentTime;
      this.endStall();
    };
    video.onseeking = () => (last = null);
    video.onseeked = () => (last = report.startup === null ? null : video.currentTime);
    video.onwaiting = () => {
      if (last === null || video.seeking || stalledAt !== null) return;
      report.stalls += 1;
      stalledAt = this.now();
    };
    video.onerror = () => (report.error ??= `media error ${video.error.code}: ${video.error.message}`);
    const count = () => {
      if (last === null || video.seeking) return;
      this.played += Math.max(0, video.currentTime - last);
      last = video.currentTime;
    };
    return [setInterval(count, 10), setInterval(() => report.samples.push(this.sample()), 250)];
  }

  /** @param {Step} step */
  async take({ play, seek, height, pause }) {
    const { video } = this;
    if (play !== undefined) {
      const goal = play === "end" ? Infinity : this.played + play;
      video.playbackRate = this.plan.rate ?? 1;
      video.play().catch(() => {});
      await this.until(`play ${play}`, () => this.played >= goal || video.ended);
    } else if (seek !== undefined) {
      video.currentTime = seek < 0 ? video.currentTime + seek : seek;
      await this.until(`seek ${seek}`, () => !video.seeking && video.readyState >= video.HAVE_CURRENT_DATA);
    } else if (height !== undefined) {
      this.player.choose(height);
      await this.until(`height ${height}`, () => video.videoHeight === height && !video.seeking);
    } else if (pause !== undefined) {
      video.pause();
      await sleep(pause);
    } else {
      throw new Error("a step is play, seek, height or pause");
    }
  }

  /** @returns {Promise<object>} */
  async run() {
    const { video, report, plan } = this;
    await sleep(plan.delay ?? 0);
    this.began = performance.now();
    Object.assign(video, { muted: true, autoplay: true, crossOrigin: "anonymous", width: 160 });
    video.defaultPlaybackRate = plan.rate ?? 1;
    let timers = [];
    try {
      this.player = await players[plan.player](video, plan.url, plan.config ?? {}, {
        fail: (why) => (report.error ??= why),
        warn: (what) => report.warnings.push(what),
      });
      timers = this.watch();
      await this.until("the first picture", () => report.startup !== null);
      report.levels = this.player.levels();
      for (const step of plan.steps ?? [{ play: "end" }]) {
        await this.take(step);
        report.steps.push({ ...this.sample(), colour: this.colour() });
      }
    } catch (error) {
      report.error ??= String(error?.message ?? error);
    }
    timers.forEach(clearInterval);
    this.endStall?.();
    const { totalVideoFrames: frames, droppedVideoFrames: dropped } = video.getVideoPlaybackQuality();
    const result = structuredClone({ ...report, frames, dropped, played: this.played, duration: video.duration });
    await this.player?.destroy();
    return result;
  }
}

const { viewers, scripts, timeout } = await (await fetch("/plan")).json();
for (const src of scripts) {
  await new Promise((onload) => document.head.append(Object.assign(document.createElement("script"), { src, onload })));
}
const reports = await Promise.all(viewers.map((plan) => new Viewer(plan, timeout).run()));
await fetch("/reports", { method: "POST", body: JSON.stringify(reports) });
