import { signal } from '@preact/signals';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { signIn } from './session.js';

/** Keys that no Enter follows within this time were pressed by accident. */
const STRAY_MS = 3000;
const BADGE = /gf_[\w-]{20,}$/;
/** How keyboard scanners type the separators of GS1 and ISO 15434 codes, with Ctrl. */
const SEPARATORS: Record<string, string> = { ']': '\x1d', '^': '\x1e', '6': '\x1e', d: '\x04' };

let typed = '';
let strayTimer: number | undefined;
let receiver: ((code: string) => void) | undefined;

/** What has been typed of a scan so far, fit to be shown. */
export const partialScan = signal('');

function setTyped(text: string): void {
  typed = text;
  partialScan.value = text.replace(/gf_.*/, '••••••');
  clearTimeout(strayTimer);
  if (text) strayTimer = window.setTimeout(() => setTyped(''), STRAY_MS);
}

function isTextField(target: EventTarget | null): target is HTMLInputElement | HTMLTextAreaElement {
  if (target instanceof HTMLInputElement) return !['checkbox', 'radio', 'file'].includes(target.type);
  return target instanceof HTMLTextAreaElement;
}

/** A badge scanned while a field has the focus must not be left there, or be saved as a name. */
function takeBadgeFrom(field: HTMLInputElement | HTMLTextAreaElement, event: KeyboardEvent): void {
  const end = field.selectionEnd ?? field.value.length;
  const badge = BADGE.exec(field.value.slice(0, end));
  if (!badge) return;
  event.preventDefault();
  field.value = field.value.slice(0, badge.index) + field.value.slice(end);
  field.dispatchEvent(new Event('input', { bubbles: true }));
  void signIn(badge[0]);
}

function characterOf(event: KeyboardEvent): string | undefined {
  // Windows reports AltGr as Ctrl with Alt.
  if (event.metaKey || (event.altKey && !event.ctrlKey)) return undefined;
  if (event.ctrlKey && !event.altKey) return typed ? SEPARATORS[event.key] : undefined;
  return event.key.length === 1 && (typed || event.key !== ' ') ? event.key : undefined;
}

function finishScan(): void {
  const code = typed.trim();
  setTyped('');
  // Some scanners send a second Enter, which would press whichever button was touched last.
  if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
  if (code.includes('gf_') && (code.startsWith('gf_') || BADGE.test(code))) void signIn(BADGE.exec(code)?.[0] ?? code);
  else receiver?.(code);
}

function onKey(event: KeyboardEvent): void {
  if (isTextField(event.target)) {
    if (event.key === 'Enter') takeBadgeFrom(event.target, event);
    return;
  }
  const character = characterOf(event);
  if (character !== undefined) setTyped(typed + character);
  else if (typed && event.key === 'Enter') finishScan();
  else if (typed && event.key === 'Backspace') setTyped(typed.slice(0, -1));
  else return;
  event.preventDefault();
}

/** Scans are taken from the whole page, so nobody has to aim at a field, and no input method gets to rewrite them. */
export function listenForScans(): void {
  addEventListener('keydown', onKey, { capture: true });
}

/** Gives this component the scans that are not badges. */
export function useScans(receive: (code: string) => void): void {
  const latest = useRef(receive);
  latest.current = receive;
  useLayoutEffect(() => {
    const own = (code: string): void => latest.current(code);
    receiver = own;
    return () => {
      if (receiver === own) receiver = undefined;
    };
  }, []);
}
