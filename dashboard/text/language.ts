import { stored } from '../state/stored.js';
import { CHINESE } from './chinese.js';

export type Phrase = keyof typeof CHINESE;

export const language = stored('language', navigator.language.startsWith('zh') ? 'zh-CN' : 'en');
language.subscribe((tag) => (document.documentElement.lang = tag));

/** A phrase is its own English text, so one that has no translation does not compile. */
export function t(phrase: Phrase, values: Record<string, string | number> = {}): string {
  const text: string = language.value === 'en' ? phrase : CHINESE[phrase];
  // The API's words are keys as they come, and get their capital here.
  return text
    .replace(/^[a-z]/, (first) => first.toUpperCase())
    .replace(/\{(\w+)\}/g, (_, name: string) => String(values[name]));
}
