import { useEffect, useRef } from 'preact/hooks';
import type { Station } from '../api/types.js';
import { stored } from '../state/stored.js';

const TUNES = { good: { hertz: [880, 1320], seconds: 0.12 }, bad: { hertz: [220, 165, 220], seconds: 0.22 } };

export const sound = stored('sound', 'off');
let audio: AudioContext | undefined;

export function play(tune: keyof typeof TUNES): void {
  if (sound.value !== 'on') return;
  audio ??= new AudioContext();
  void audio.resume();
  const { hertz, seconds } = TUNES[tune];
  const start = audio.currentTime;
  const tone = new OscillatorNode(audio, { type: 'square' });
  hertz.forEach((pitch, i) => tone.frequency.setValueAtTime(pitch, start + i * seconds));
  tone.connect(new GainNode(audio, { gain: 0.15 })).connect(audio.destination);
  tone.start(start);
  tone.stop(start + hertz.length * seconds);
}

/** Sounds once when a run has ended, or in auto mode when a board has. */
export function useVerdictSounds({ slots, setup }: Station): void {
  const ended = slots.flatMap(({ job }) => (job?.finishedAt && job.error?.code !== 'slot-empty' ? [job] : []));
  const heard = useRef(new Set(ended.map(({ id }) => id)));
  useEffect(() => {
    if (setup.mode === 'manual' && slots.some(({ state }) => state === 'busy')) return;
    const fresh = ended.filter(({ id }) => !heard.current.has(id));
    heard.current = new Set(ended.map(({ id }) => id));
    if (fresh.length > 0) play(fresh.every(({ state }) => state === 'passed') ? 'good' : 'bad');
  }, [slots]);
}
