import { render } from 'preact';
import { App } from './app.js';
import { applyTheme, savedTheme } from './browser/theme.js';

applyTheme(savedTheme());
render(<App />, document.getElementById('app') ?? document.body);
