// One interface over the four players.

/**
 * @typedef {object} Player
 * @property {() => {height: number, kbps: number}[]} levels The video renditions on offer.
 * @property {(height: number) => void} choose Turns adaptation off, and plays this rendition.
 * @property {() => number | null} playingDate The picture's time by a live manifest, in Unix ms.
 * @property {() => unknown} destroy
 *
 * @typedef {{fail: (why: string) => void, warn: (what: string) => void}} Trouble
 * @typedef {(video: HTMLVideoElement, url: string, config: object, trouble: Trouble) => Promise<Player>} Start
 */

/** @type {(levels: {height: number}[], height: number) => number} */
function indexOf(levels, height) {
  const index = levels.findIndex((level) => level.height === height);
  if (index < 0) throw new Error(`no rendition has a height of ${height}`);
  return index;
}

/** @type {Record<string, Start>} */
export const players = {
  async video(video, url) {
    video.src = url;
    return {
      levels: () => [],
      choose: (height) => indexOf([], height),
      playingDate: () => null,
      destroy() {
        video.removeAttribute("src");
        video.load();
      },
    };
  },

  async "hls.js"(video, url, config, { fail, warn }) {
    const hls = new Hls(config);
    hls.on(Hls.Events.ERROR, (_, { fatal, details, error }) =>
      (fatal ? fail : warn)(`${details}: ${error?.message}`),
    );
    hls.loadSource(url);
    hls.attachMedia(video);
    return {
      levels: () => hls.levels.map(({ height, bitrate }) => ({ height, kbps: bitrate / 1000 })),
      choose: (height) => (hls.currentLevel = indexOf(hls.levels, height)),
      playingDate: () => (hls.latestLevelDetails?.live && hls.playingDate?.getTime()) || null,
      destroy: () => hls.destroy(),
    };
  },

  async "dash.js"(video, url, config, { fail }) {
    const dash = dashjs.MediaPlayer().create();
    dash.on(dashjs.MediaPlayer.events.ERROR, ({ error }) => fail(`${error.code}: ${error.message}`));
    dash.updateSettings(config);
    dash.initialize(video, null, true);
    // Its default clock is a public server.
    dash.clearDefaultUTCTimingSources();
    dash.attachSource(url);
    const all = () => (dash.getActiveStream() ? dash.getRepresentationsByType("video") : []);
    return {
      levels: () => all().map(({ height, bandwidth }) => ({ height, kbps: bandwidth / 1000 })),
      choose(height) {
        dash.updateSettings({ streaming: { abr: { autoSwitchBitrate: { video: false } } } });
        dash.setRepresentationForTypeById("video", all()[indexOf(all(), height)].id, true);
      },
      playingDate: () => (dash.getActiveStream() && dash.isDynamic() ? dash.timeAsUTC() * 1000 : null),
      destroy: () => dash.destroy(),
    };
  },

  async shaka(video, url, config, { fail, warn }) {
    shaka.polyfill.installAll();
    const player = new shaka.Player();
    const report = ({ severity, code, data }) =>
      (severity === shaka.util.Error.Severity.RECOVERABLE ? warn : fail)(`${code}: ${data}`);
    player.addEventListener("error", ({ detail }) => report(detail));
    player.configure(config);
    await player.attach(video);
    player.load(url).catch(report);
    const all = () => player.getVariantTracks();
    return {
      levels: () => all().map(({ height, bandwidth }) => ({ height, kbps: bandwidth / 1000 })),
      choose(height) {
        player.configure({ abr: { enabled: false } });
        player.selectVariantTrack(all()[indexOf(all(), height)], true);
      },
      playingDate: () => (player.isLive() && player.getPlayheadTimeAsDate()?.getTime()) || null,
      destroy: () => player.destroy(),
    };
  },
};
