import { signal, type Signal } from '@preact/signals';

/** A preference that this browser keeps. Where storage is barred, it lasts as long as the page. */
export function stored(name: string, initial: string): Signal<string> {
  const key = `gangflash.${name}`;
  try {
    const preference = signal(localStorage.getItem(key) ?? initial);
    preference.subscribe((value) => localStorage.setItem(key, value));
    return preference;
  } catch {
    return signal(initial);
  }
}
