import { useEffect, useState } from 'preact/hooks';
import { asProblem, type Problem } from '../api/client.js';
import { connection } from '../state/live.js';

export interface Loaded<Value> {
  value?: Value;
  problem?: Problem;
  reload: () => void;
}

/**
 * Loads again when `inputs` change, when the connection is back, and `everyMs` after each answer. What was loaded for
 * other inputs is never returned.
 */
export function useLoad<Value>(load: () => Promise<Value>, inputs: unknown[], everyMs?: number): Loaded<Value> {
  const key = JSON.stringify(inputs);
  const [result, setResult] = useState<{ key: string; value?: Value; problem?: Problem }>();
  const [round, setRound] = useState(0);
  const reload = (): void => setRound((last) => last + 1);
  useEffect(() => {
    let isWanted = true;
    let timer: number | undefined;
    const settle = (outcome: { value?: Value; problem?: Problem }): void => {
      if (!isWanted) return;
      setResult({ key, ...outcome });
      if (everyMs) timer = window.setTimeout(reload, everyMs);
    };
    load().then(
      (value) => settle({ value }),
      (error: unknown) => settle({ problem: asProblem(error) }),
    );
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [key, round, connection.value === 'lost']);
  return result?.key === key ? { ...result, reload } : { reload };
}

/** Follows `text` once it has stopped changing. */
export function useSettled(text: string, ms = 300): string {
  const [settled, setSettled] = useState(text);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), ms);
    return () => clearTimeout(timer);
  }, [text]);
  return settled;
}
