// The chart libraries, which the pages load as plain scripts.
declare var uPlot: any;
declare var Plotly: any;
