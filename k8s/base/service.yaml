apiVersion: v1
kind: Service
metadata:
  name: streamest
spec:
  selector:
    app.kubernetes.io/name: streamest
  ports:
    - name: http
      port: 9464
      targetPort: 9464
