import { render } from 'preact';
import { App } from './app.js';
import { listenForScans } from './state/scanner.js';
import { startSession } from './state/session.js';
import './styles/base.css';
import './styles/pages.css';
import './styles/station.css';

startSession();
listenForScans();
render(<App />, document.body);
