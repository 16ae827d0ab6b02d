import type { JSX } from 'preact';
import { language } from '../text/language.js';

export function LanguageButton(): JSX.Element {
  const [other, name] = language.value === 'en' ? ['zh-CN', '中文'] : ['en', 'English'];
  return (
    <button lang={other} onClick={() => (language.value = other)}>
      {name}
    </button>
  );
}
